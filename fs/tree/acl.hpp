// POSIX ACLs, in the form in which Linux passes them as xattrs, and how they follow the mode.
#pragma once

#include "fs/tree/records.hpp"

namespace sxrfs::tree {

inline constexpr std::string_view kAccessAcl = "system.posix_acl_access";
inline constexpr std::string_view kDefaultAcl = "system.posix_acl_default";

class Acl {
 public:
  // Throws Fault::invalid.
  explicit Acl(std::string_view value);

  std::string value() const;
  bool empty() const { return entries_.empty(); }
  // Says no more than a mode can.
  bool minimal() const { return entries_.size() <= 3; }
  // The nine permission bits that stand for it.
  std::uint32_t permissions() const;
  void set_permissions(std::uint32_t mode);

 private:
  struct Entry {
    std::uint64_t tag;
    std::uint64_t permissions;
    std::uint64_t id;
  };

  // Where an entry's bits lie in the mode, if they do.
  std::optional<unsigned> shift_of(const Entry& entry) const;

  std::vector<Entry> entries_;
};

// Gives a new inode its permissions and returns its ACLs, from its parent's default ACL or else the umask.
Xattrs inherit_permissions(const Xattrs& parent, std::uint32_t umask, std::uint32_t& mode);

}  // namespace sxrfs::tree
