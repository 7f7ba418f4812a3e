#include "fs/disk/hash.hpp"

#include <fmt/core.h>
#include <openssl/evp.h>
#include <xxhash.h>
#if defined(__x86_64__)
#include <xxh_x86dispatch.h>
#endif

#include <charconv>

#include "fs/disk/error.hpp"
#include "fs/disk/surroundings.hpp"
#include "fs/disk/wire.hpp"

namespace sxrfs {

std::uint64_t xxh3(Bytes bytes, std::uint64_t seed) {
  return XXH3_64bits_withSeed(bytes.data(), bytes.size(), seed);
}

Sha256 sha256(Bytes first, Bytes second) {
  const std::unique_ptr<EVP_MD_CTX, decltype(&EVP_MD_CTX_free)> context(EVP_MD_CTX_new(), EVP_MD_CTX_free);
  Sha256 digest{};
  if (!context || EVP_DigestInit_ex(context.get(), EVP_sha256(), nullptr) != 1 ||
      EVP_DigestUpdate(context.get(), first.data(), first.size()) != 1 ||
      EVP_DigestUpdate(context.get(), second.data(), second.size()) != 1 ||
      EVP_DigestFinal_ex(context.get(), reinterpret_cast<unsigned char*>(digest.data()), nullptr) != 1) {
    throw Error(Fault::io, "OpenSSL could not compute SHA-256");
  }
  return digest;
}

Uuid Uuid::random() {
  Uuid id;
  fill_with_random(id.bytes);
  return id;
}

std::uint64_t random_number() {
  const Uuid id = Uuid::random();
  return load_le(Bytes(id.bytes).first(8));
}

std::optional<std::uint64_t> parse_hex(std::string_view text) {
  std::uint64_t value = 0;
  const auto [stop, error] = std::from_chars(text.begin(), text.end(), value, 16);
  if (error != std::errc() || stop != text.end()) return std::nullopt;
  return value;
}

std::optional<Uuid> Uuid::parse(std::string_view hex) {
  Uuid id;
  if (hex.size() != 2 * id.bytes.size()) return std::nullopt;
  for (std::size_t i = 0; i < id.bytes.size(); ++i) {
    const auto value = parse_hex(hex.substr(2 * i, 2));
    if (!value) return std::nullopt;
    id.bytes[i] = static_cast<std::byte>(*value);
  }
  return id;
}

std::string Uuid::hex() const {
  std::string text;
  for (const std::byte b : bytes) text += fmt::format("{:02x}", static_cast<unsigned>(b));
  return text;
}

}  // namespace sxrfs
