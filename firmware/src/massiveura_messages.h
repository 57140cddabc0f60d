// Optional: messages of any length, cut into payloads for massiveura_start.
// The receiver joins them with `massiveura decode --messages`.
#ifndef MASSIVEURA_MESSAGES_H
#define MASSIVEURA_MESSAGES_H

#include <stdbool.h>

#include "massiveura.h"

#ifdef __cplusplus
extern "C" {
#endif

#define MASSIVEURA_MAX_MESSAGE_BYTES 2044

// One message on its way out. The fields are private.
typedef struct {
  const uint8_t* message;
  uint16_t length, payloads, taken;
  uint8_t digest[6];
} massiveura_splitter;

// Begins a message, which must stay as it is until its last payload is taken.
// A refused message has no payloads.
massiveura_status massiveura_split(massiveura_splitter* splitter, const uint8_t* message,
                                   size_t length);

// Writes the next payload, or returns false after the last.
bool massiveura_next_payload(massiveura_splitter* splitter,
                             uint8_t payload[MASSIVEURA_PAYLOAD_BYTES]);

#ifdef __cplusplus
}
#endif

#endif
