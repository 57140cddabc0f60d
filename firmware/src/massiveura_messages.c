// "Messages of any length" in gr-massiveura's docs/air-interface.md.
#include "massiveura_messages.h"

// An AVR copies plain constants into its RAM.
#ifdef __AVR__
#include <avr/pgmspace.h>
#define IN_FLASH PROGMEM
#define FROM_FLASH(word) pgm_read_dword(&(word))
#else
#define IN_FLASH
#define FROM_FLASH(word) (word)
#endif

#define HEADER_BYTES 4
#define BODY_BYTES (MASSIVEURA_PAYLOAD_BYTES - HEADER_BYTES)
#define TAG_BYTES 3  // of the digest; the check is the next ones
#define CHECK_BYTES 3
#define END_MARK 0x80

// SHA-256 (FIPS 180-4): the fractions of the first primes' square roots, and of their cube roots.
static const uint32_t FIRST_HASH[8] IN_FLASH = {0x6A09E667, 0xBB67AE85, 0x3C6EF372, 0xA54FF53A,
                                                0x510E527F, 0x9B05688C, 0x1F83D9AB, 0x5BE0CD19};
static const uint32_t ROUND_CONSTANTS[64] IN_FLASH = {
    0x428A2F98, 0x71374491, 0xB5C0FBCF, 0xE9B5DBA5, 0x3956C25B, 0x59F111F1, 0x923F82A4, 0xAB1C5ED5,
    0xD807AA98, 0x12835B01, 0x243185BE, 0x550C7DC3, 0x72BE5D74, 0x80DEB1FE, 0x9BDC06A7, 0xC19BF174,
    0xE49B69C1, 0xEFBE4786, 0x0FC19DC6, 0x240CA1CC, 0x2DE92C6F, 0x4A7484AA, 0x5CB0A9DC, 0x76F988DA,
    0x983E5152, 0xA831C66D, 0xB00327C8, 0xBF597FC7, 0xC6E00BF3, 0xD5A79147, 0x06CA6351, 0x14292967,
    0x27B70A85, 0x2E1B2138, 0x4D2C6DFC, 0x53380D13, 0x650A7354, 0x766A0ABB, 0x81C2C92E, 0x92722C85,
    0xA2BFE8A1, 0xA81A664B, 0xC24B8B70, 0xC76C51A3, 0xD192E819, 0xD6990624, 0xF40E3585, 0x106AA070,
    0x19A4C116, 0x1E376C08, 0x2748774C, 0x34B0BCB5, 0x391C0CB3, 0x4ED8AA4A, 0x5B9CCA4F, 0x682E6FF3,
    0x748F82EE, 0x78A5636F, 0x84C87814, 0x8CC70208, 0x90BEFFFA, 0xA4506CEB, 0xBEF9A3F7, 0xC67178F2};

static uint32_t rotate(uint32_t x, uint8_t bits) { return x >> bits | x << (32 - bits); }

// Adds a block to the hash. `w` is the block, and then the last 16 words of its schedule.
static void compress(uint32_t hash[8], uint32_t w[16]) {
  uint32_t v[8];
  for (uint8_t i = 0; i < 8; i++) v[i] = hash[i];
  for (uint8_t t = 0; t < 64; t++) {
    if (t >= 16) {
      uint32_t x = w[(t - 15) & 15], y = w[(t - 2) & 15];
      w[t & 15] += w[(t - 7) & 15] + (rotate(x, 7) ^ rotate(x, 18) ^ x >> 3) +
                   (rotate(y, 17) ^ rotate(y, 19) ^ y >> 10);
    }
    uint32_t t1 = v[7] + (rotate(v[4], 6) ^ rotate(v[4], 11) ^ rotate(v[4], 25)) +
                  ((v[4] & v[5]) ^ (~v[4] & v[6])) + FROM_FLASH(ROUND_CONSTANTS[t]) + w[t & 15];
    uint32_t t2 = (rotate(v[0], 2) ^ rotate(v[0], 13) ^ rotate(v[0], 22)) +
                  ((v[0] & v[1]) ^ (v[0] & v[2]) ^ (v[1] & v[2]));
    for (uint8_t i = 7; i > 0; i--) v[i] = v[i - 1];
    v[4] += t1;
    v[0] = t1 + t2;
  }
  for (uint8_t i = 0; i < 8; i++) hash[i] += v[i];
}

static void take_digest(massiveura_splitter* splitter) {
  uint32_t hash[8], block[16], word = 0;
  for (uint8_t i = 0; i < 8; i++) hash[i] = FROM_FLASH(FIRST_HASH[i]);
  // SHA-256 appends 0x80, zeros and a count of bits in 8 bytes, up to whole blocks of 64.
  uint16_t length = splitter->length, last = (length + 8) | 63;
  for (uint16_t i = 0; i <= last; i++) {
    word = word << 8 | (i < length ? splitter->message[i] : i == length ? 0x80 : 0);
    block[i / 4 % 16] = i == last ? 8 * (uint32_t)length : word;
    if (i % 64 == 63) compress(hash, block);
  }
  for (uint8_t i = 0; i < TAG_BYTES + CHECK_BYTES; i++) {
    splitter->digest[i] = (uint8_t)(hash[i / 4] >> (24 - 8 * (i % 4)));
  }
}

massiveura_status massiveura_split(massiveura_splitter* splitter, const uint8_t* message,
                                   size_t length) {
  splitter->payloads = splitter->taken = 0;
  if (length > MASSIVEURA_MAX_MESSAGE_BYTES) return MASSIVEURA_MESSAGE_TOO_LONG;
  splitter->message = message;
  splitter->length = (uint16_t)length;
  splitter->payloads = 1;
  if (length >= MASSIVEURA_PAYLOAD_BYTES) {
    splitter->payloads += (splitter->length + CHECK_BYTES) / BODY_BYTES;  // the end mark's is last
    take_digest(splitter);
  }
  return MASSIVEURA_OK;
}

static uint8_t body_byte(const massiveura_splitter* splitter, uint16_t i) {
  if (i < splitter->length) return splitter->message[i];
  i -= splitter->length;
  return i < CHECK_BYTES ? splitter->digest[TAG_BYTES + i] : i == CHECK_BYTES ? END_MARK : 0;
}

bool massiveura_next_payload(massiveura_splitter* splitter,
                             uint8_t payload[MASSIVEURA_PAYLOAD_BYTES]) {
  if (splitter->taken == splitter->payloads) return false;
  uint16_t index = splitter->taken++;
  if (splitter->length < MASSIVEURA_PAYLOAD_BYTES) {
    payload[0] = (uint8_t)splitter->length;
    for (uint8_t i = 0; i < MASSIVEURA_PAYLOAD_BYTES - 1; i++) {
      payload[1 + i] = i < splitter->length ? splitter->message[i] : 0;
    }
    return true;
  }
  // From the top bit: 1, last, 8 bits of index, and the digest's first 22.
  const uint8_t* tag = splitter->digest;
  payload[0] = (uint8_t)((splitter->taken == splitter->payloads ? 0xC0 : 0x80) | index >> 2);
  payload[1] = (uint8_t)(index << 6 | tag[0] >> 2);
  payload[2] = (uint8_t)(tag[0] << 6 | tag[1] >> 2);
  payload[3] = (uint8_t)(tag[1] << 6 | tag[2] >> 2);
  for (uint8_t i = 0; i < BODY_BYTES; i++) {
    payload[HEADER_BYTES + i] = body_byte(splitter, index * BODY_BYTES + i);
  }
  return true;
}
