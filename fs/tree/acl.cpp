#include "fs/tree/acl.hpp"

#include <linux/posix_acl.h>
#include <sys/stat.h>

namespace sxrfs::tree {
namespace {

constexpr std::uint64_t kAclVersion = 2;

}  // namespace

Acl::Acl(std::string_view value) {
  if (value.empty()) return;
  WireReader in(value, "ACL");
  if (value.size() % 8 != 4 || in.fixed(4) != kAclVersion) throw Error(Fault::invalid, "not a POSIX ACL");
  entries_.resize(value.size() / 8);
  for (Entry& entry : entries_) entry = {in.fixed(2), in.fixed(2), in.fixed(4)};
  for (const std::uint64_t tag : {ACL_USER_OBJ, ACL_GROUP_OBJ, ACL_OTHER}) {
    if (!empty() && std::ranges::count(entries_, tag, &Entry::tag) != 1)
      throw Error(Fault::invalid, "not a complete ACL");
  }
}

std::string Acl::value() const {
  WireWriter out;
  out.fixed(kAclVersion, 4);
  for (const Entry& entry : entries_) out.fixed(entry.tag, 2).fixed(entry.permissions, 2).fixed(entry.id, 4);
  return out.take();
}

std::optional<unsigned> Acl::shift_of(const Entry& entry) const {
  if (entry.tag == ACL_USER_OBJ) return 6;
  if (entry.tag == ACL_MASK || (entry.tag == ACL_GROUP_OBJ && minimal())) return 3;
  if (entry.tag == ACL_OTHER) return 0;
  return std::nullopt;
}

std::uint32_t Acl::permissions() const {
  std::uint64_t mode = 0;
  for (const Entry& entry : entries_) {
    if (const auto shift = shift_of(entry)) mode |= (entry.permissions & 7U) << *shift;
  }
  return static_cast<std::uint32_t>(mode);
}

void Acl::set_permissions(std::uint32_t mode) {
  for (Entry& entry : entries_) {
    if (const auto shift = shift_of(entry)) entry.permissions = mode >> *shift & 7U;
  }
}

Xattrs inherit_permissions(const Xattrs& parent, std::uint32_t umask, std::uint32_t& mode) {
  if (S_ISLNK(mode)) return {};
  const auto inherited = parent.find(kDefaultAcl);
  if (inherited == parent.end()) {
    mode &= ~(umask & ACCESSPERMS);
    return {};
  }
  Xattrs xattrs;
  if (S_ISDIR(mode)) xattrs.insert(*inherited);
  Acl acl(inherited->second);
  mode &= acl.permissions() | ~std::uint32_t{ACCESSPERMS};
  acl.set_permissions(mode);
  if (!acl.minimal()) xattrs.emplace(kAccessAcl, acl.value());
  return xattrs;
}

}  // namespace sxrfs::tree
