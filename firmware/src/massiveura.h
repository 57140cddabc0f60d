// The encoder of the scheme `aloha-fsk`: a payload in, the bytes for an FSK chip's FIFO out.
// It is C99, with no heap, no floating point and no static data.
#ifndef MASSIVEURA_H
#define MASSIVEURA_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

// The scheme's sizes. massiveura.c begins with the rest of it.
#define MASSIVEURA_PAYLOAD_BYTES 12
#define MASSIVEURA_PREAMBLE_BYTES 73
#define MASSIVEURA_SLOT_BYTES 7
#define MASSIVEURA_SLOTS 26
#define MASSIVEURA_PACKET_BYTES \
  (MASSIVEURA_PREAMBLE_BYTES + MASSIVEURA_SLOTS * MASSIVEURA_SLOT_BYTES)

typedef enum {
  MASSIVEURA_OK = 0,
  MASSIVEURA_RESERVED_PAYLOAD,  // the beacon's, which no receiver delivers
  MASSIVEURA_SEED_TOO_LARGE,    // no receiver takes a seed of 2^63 or more
  MASSIVEURA_MESSAGE_TOO_LONG   // see massiveura_messages.h
} massiveura_status;

// One packet on its way out. The fields are private.
typedef struct {
  uint8_t columns[MASSIVEURA_SLOTS];
  uint8_t position;            // the bytes read
  uint8_t place;               // 8 times the slot, plus its bytes read: an AVR divides slowly
  int16_t excess;              // what decides the next bits
  uint16_t state[4], word[4];  // of SplitMix64
} massiveura_encoder;

// Begins a packet, and does the slow part of the work: call it before the radio starts.
// `seed` is the scheme's, 0 unless the network has its own. The payload need not be kept.
// A refused packet has no bytes to read.
massiveura_status massiveura_start(massiveura_encoder* encoder,
                                   const uint8_t payload[MASSIVEURA_PAYLOAD_BYTES], uint64_t seed);

// Writes the packet's next bytes, `capacity` at most, and returns how many: 0 after the last.
size_t massiveura_read(massiveura_encoder* encoder, uint8_t* bytes, size_t capacity);

#ifdef __cplusplus
}
#endif

#endif
