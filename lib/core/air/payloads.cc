#include "air/payloads.h"

namespace massiveura {
namespace {

// SplitMix64, as in massiveura/air/stream.py.
constexpr std::uint64_t kIncrement = 0x9E3779B97F4A7C15;

std::uint64_t scramble(std::uint64_t state) {
  state = (state ^ state >> 30) * 0xBF58476D1CE4E5B9;
  state = (state ^ state >> 27) * 0x94D049BB133111EB;
  return state ^ state >> 31;
}

}  // namespace

std::string payload_of(const TreeCode& code, const std::vector<std::uint64_t>& keys,
                       const int* columns) {
  const int bits = code.message_bits, widths[2] = {bits / 2, bits - bits / 2};
  std::vector<std::uint64_t> halves[2];
  for (int half = 0; half < 2; ++half) halves[half].resize((widths[half] + 63) / 64);
  // The word that holds a bit of the message, and the bit's place in it.
  const auto locate = [&](int bit) {
    const int half = bit >= widths[0], at = bit - half * widths[0];
    return std::pair{&halves[half][at / 64], 63 - at % 64};
  };
  for (int slot = 0, bit = 0; slot < code.slots(); ++slot) {
    for (int shift = code.fresh_bits[slot] - 1; shift >= 0; --shift) {
      const auto [word, place] = locate(bit++);
      *word |= static_cast<std::uint64_t>(columns[slot] >> shift & 1) << place;
    }
  }
  for (std::size_t round = keys.size(); round-- > 0;) {
    std::uint64_t state = keys[round];
    for (const std::uint64_t word : halves[round % 2]) state = scramble(state ^ word);
    int left = widths[1 - round % 2];
    for (std::uint64_t& word : halves[1 - round % 2]) {
      word ^= scramble(state += kIncrement) & ~std::uint64_t{0} << std::max(64 - left, 0);
      left -= 64;
    }
  }
  std::string payload((bits + 7) / 8, 0);
  for (int bit = 0; bit < bits; ++bit) {
    const auto [word, place] = locate(bit);
    payload[bit / 8] |= static_cast<char>((*word >> place & 1) << (7 - bit % 8));
  }
  return payload;
}

}  // namespace massiveura
