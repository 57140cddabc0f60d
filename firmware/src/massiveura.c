// Sections 1 to 3 and 8 of gr-massiveura's docs/air-interface.md, under the names used there.
//
// A 64-bit word is four digits of 16 bits, the lowest first. With uint64_t, a Cortex-M0 takes too
// much stack, and an AVR far more flash. To save RAM, the encoder's `columns` hold the payload
// first, then the message, and then the columns.
#include "massiveura.h"

#include <stdbool.h>

// The scheme, beside the sizes in massiveura.h. A table would take RAM on an AVR.
#define PARITY_BITS(slot) ((slot) == 0 ? 0u : (slot) < MASSIVEURA_SLOTS - 3 ? 4u : 8u)  // of 8

#define CHIRP_BITS (4 * MASSIVEURA_PREAMBLE_BYTES)  // C
#define HALF_BYTES (MASSIVEURA_PAYLOAD_BYTES / 2)
#define MIXING_ROUNDS 6

#if MASSIVEURA_SLOT_BYTES > 8 || MASSIVEURA_SLOTS > 31 || MASSIVEURA_PACKET_BYTES > 255
#error "a column must fit into one word, and a position into one byte"
#endif

enum { ENTRIES = 0, PARITY = 3, MIXING = 4 };

// z *= f32 * 2^32 + f1 * 2^16 + f0
static void multiply(uint16_t* z, uint32_t f32, uint16_t f1, uint16_t f0) {
  uint32_t high = z[0] * f32 + z[1] * (f32 << 16 | f1) + (uint32_t)z[2] * f0;
  z[3] = (uint16_t)((unsigned)z[3] * f0 + (unsigned)z[2] * f1);
  uint32_t low = (uint32_t)z[0] * f0;
  uint32_t middle = (uint32_t)z[0] * f1 + (low >> 16);
  z[0] = (uint16_t)low;
  high += middle >> 16;
  middle = (uint32_t)z[1] * f0 + (uint16_t)middle;
  z[1] = (uint16_t)middle;
  high += middle >> 16;
  z[2] = (uint16_t)high;
  z[3] += (uint16_t)(high >> 16);
}

// z ^= z >> shift, for a shift of 16 to 32
static void xor_shift(uint16_t* z, uint8_t shift) {
  for (uint8_t i = 1; i < 4; i++) {
    uint32_t moved = (uint32_t)z[i] << (32 - shift);
    z[i - 1] ^= (uint16_t)(moved >> 16);
    if (i > 1) z[i - 2] ^= (uint16_t)moved;
  }
}

static void scramble(uint16_t* z) {
  xor_shift(z, 30);
  multiply(z, 0xBF58476D, 0x1CE4, 0xE5B9);
  xor_shift(z, 27);
  multiply(z, 0x94D049BB, 0x1331, 0x11EB);
  xor_shift(z, 31);
}

// z = state + (slot * 2^32 + n + 1) * 0x9E3779B97F4A7C15
static void advance(uint16_t* z, const uint16_t* state, uint8_t slot, uint8_t n) {
  uint16_t steps = (uint16_t)(n + 1);
  uint32_t sum = steps * UINT32_C(0x7C15) + state[0];
  z[0] = (uint16_t)sum;
  sum = (sum >> 16) + steps * UINT32_C(0x7F4A) + state[1];
  z[1] = (uint16_t)sum;
  sum = (sum >> 16) + steps * UINT32_C(0x9E3779B9) + slot * UINT32_C(0x7F4A7C15) + state[2];
  z[2] = (uint16_t)sum;
  z[3] = (uint16_t)((sum >> 16) + state[3]);
}

// z = splitmix(state, slot * 2^32 + n). As a function it would cost another frame of stack.
#define SPLITMIX(z, state, slot, n) (advance(z, state, slot, n), scramble(z))

// Byte i of a word, from its top.
static uint8_t byte_at(const uint16_t* word, uint8_t i) {
  uint16_t digit = word[(uint8_t)(7 - i) / 2];
  return (uint8_t)(i % 2 ? digit : digit >> 8);
}

// Turns the payload into the message.
static void mix(massiveura_encoder* encoder, const uint16_t* seed) {
  uint16_t* word = encoder->word;
  SPLITMIX(encoder->state, seed, 0, MIXING);
  for (uint8_t round = 0; round < MIXING_ROUNDS; round++) {
    SPLITMIX(word, encoder->state, 0, round);
    const uint8_t* source = encoder->columns + (round % 2 ? HALF_BYTES : 0);
    for (uint8_t i = 0; i < HALF_BYTES; i += 2) {
      word[3 - i / 2] ^= (uint16_t)((unsigned)source[i] << 8 | source[i + 1]);
    }
    scramble(word);
    SPLITMIX(word, word, 0, 0);
    uint8_t* target = encoder->columns + (round % 2 ? 0 : HALF_BYTES);
    for (uint8_t i = 0; i < HALF_BYTES; i++) target[i] ^= byte_at(word, i);
  }
}

static uint8_t bits_at(const uint8_t* bytes, unsigned first, unsigned count) {
  uint8_t number = 0;
  for (unsigned i = first; i < first + count; i++) {
    number = (uint8_t)(number << 1 | (bytes[i / 8] >> (7 - i % 8) & 1));
  }
  return number;
}

// Turns the message into the columns. Backward, so that each replaces a byte that is done with.
static void choose_columns(massiveura_encoder* encoder, const uint16_t* seed) {
  SPLITMIX(encoder->state, seed, 0, PARITY);
  unsigned sent = 8 * MASSIVEURA_PAYLOAD_BYTES;
  for (unsigned slot = MASSIVEURA_SLOTS; slot--;) {
    unsigned fresh = 8 - PARITY_BITS(slot);
    sent -= fresh;
    encoder->columns[slot] = bits_at(encoder->columns, sent, fresh);
    for (unsigned i = 0; i < sent; i++) {
      if (!bits_at(encoder->columns, i, 1)) continue;
      SPLITMIX(encoder->word, encoder->state, (uint8_t)slot, (uint8_t)i);
      encoder->columns[slot] ^= (uint8_t)(encoder->word[0] << fresh);
    }
  }
}

static bool is_beacon(const uint8_t* payload) {
  for (uint8_t i = 0; i < MASSIVEURA_PAYLOAD_BYTES; i++) {
    if (payload[i] != (uint8_t)(181 + 109 * i)) return false;
  }
  return true;
}

massiveura_status massiveura_start(massiveura_encoder* encoder,
                                   const uint8_t payload[MASSIVEURA_PAYLOAD_BYTES], uint64_t seed) {
  const uint16_t digits[4] = {(uint16_t)seed, (uint16_t)(seed >> 16), (uint16_t)(seed >> 32),
                              (uint16_t)(seed >> 48)};
  encoder->position = MASSIVEURA_PACKET_BYTES;
  if (digits[3] >> 15) return MASSIVEURA_SEED_TOO_LARGE;
  if (is_beacon(payload)) return MASSIVEURA_RESERVED_PAYLOAD;
  for (uint8_t i = 0; i < MASSIVEURA_PAYLOAD_BYTES; i++) encoder->columns[i] = payload[i];
  mix(encoder, digits);
  choose_columns(encoder, digits);
  SPLITMIX(encoder->state, digits, 0, ENTRIES);
  encoder->position = encoder->place = 0;
  return MASSIVEURA_OK;
}

// `excess` is the left side of the preamble's comparison less the right, kept up by additions.
static uint8_t preamble_byte(massiveura_encoder* encoder) {
  uint8_t byte = 0, falling = 0;
  int sent = 8 * encoder->position, excess = sent ? encoder->excess : 0;
  for (uint8_t mask = 0x80; mask; mask >>= 1, sent++) {
    if (sent >= CHIRP_BITS) {
      sent -= CHIRP_BITS;
      falling = (uint8_t)(2 * mask - 1);  // this bit and the rest
      if (sent == 0) excess = 0;
    }
    excess += 2 * sent + 1 - CHIRP_BITS;
    if (excess > 0) byte |= mask;
    excess -= excess > 0 ? CHIRP_BITS : -CHIRP_BITS;
  }
  encoder->excess = (int16_t)excess;
  return byte ^ falling;
}

static uint8_t ones_in(uint8_t byte) {
  byte -= byte >> 1 & 0x55;                   // in each pair of bits
  byte = (byte & 0x33) + (byte >> 2 & 0x33);  // in each four
  return (byte & 0x0F) + (byte >> 4);
}

// `excess` is the column's ones less half of its bits. Bits are inverted until it is 0.
static uint8_t slot_byte(massiveura_encoder* encoder) {
  uint8_t offset = encoder->place % 8;
  int8_t excess = -4 * MASSIVEURA_SLOT_BYTES;
  if (offset == 0) {
    SPLITMIX(encoder->word, encoder->state, 0, encoder->columns[encoder->place / 8]);
    for (uint8_t i = 0; i < MASSIVEURA_SLOT_BYTES; i++) {
      excess += ones_in(byte_at(encoder->word, i));
    }
  } else {
    excess = (int8_t)encoder->excess;
  }
  uint8_t byte = byte_at(encoder->word, offset);
  encoder->place += offset + 1 < MASSIVEURA_SLOT_BYTES ? 1 : 8 - offset;
  for (uint8_t mask = 0x80; mask && excess; mask >>= 1) {
    byte ^= mask;
    excess += byte & mask ? 1 : -1;
  }
  encoder->excess = excess;
  return byte;
}

size_t massiveura_read(massiveura_encoder* encoder, uint8_t* bytes, size_t capacity) {
  size_t count = 0;
  for (; count < capacity && encoder->position < MASSIVEURA_PACKET_BYTES; encoder->position++) {
    bytes[count++] =
        encoder->position < MASSIVEURA_PREAMBLE_BYTES ? preamble_byte(encoder) : slot_byte(encoder);
  }
  return count;
}
