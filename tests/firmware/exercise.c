// Runs the firmware on seeded cases, and prints what went in, what came out and what that took.
// Each line is NAME=HEXADECIMAL.
#include "board.h"
#include "massiveura_messages.h"

#define PACKETS 20
#define PIECE_BYTES 32
#define LONGEST_MESSAGE 120  // three blocks of SHA-256, and a line that simavr does not cut
#define PAINT 0xA5
#define PAINTED_BYTES 400

static void print_bytes(const char* name, const uint8_t* bytes, size_t count) {
  while (*name) put(*name++);
  put('=');
  for (size_t i = 0; i < 2 * count; i++)
    put("0123456789abcdef"[bytes[i / 2] >> (i % 2 ? 0 : 4) & 15]);
  put('\n');
}

static void print_number(const char* name, uint64_t number) {
  uint8_t bytes[8];
  for (int i = 8; i--; number >>= 8) bytes[i] = (uint8_t)number;
  print_bytes(name, bytes, sizeof bytes);
}

static uint8_t random_byte(uint32_t* state) {
  *state = *state * 1664525 + 1013904223;
  return (uint8_t)(*state >> 24);
}

// Makes the call, and prints its cycles and how deep it wrote into a painted stack.
#ifdef STACK_TOP
#define MEASURE(name, call)                                        \
  do {                                                             \
    volatile uint8_t* top = STACK_TOP();                           \
    int depth = PAINTED_BYTES;                                     \
    for (int i = 1; i <= depth; i++) top[-i] = PAINT;              \
    uint16_t began = ticks();                                      \
    call;                                                          \
    uint16_t took = ticks() - began;                               \
    while (top[-depth] == PAINT) depth--;                          \
    print_number(name "_stack", (uint32_t)depth);                  \
    print_number(name "_cycles", (uint32_t)took* CYCLES_PER_TICK); \
  } while (0)
#else
#define MEASURE(name, call) call
#endif

static void send_packet(uint32_t* random) {
  uint8_t payload[MASSIVEURA_PAYLOAD_BYTES], piece[PIECE_BYTES];
  uint64_t seed = 0;
  for (size_t i = 0; i < sizeof payload; i++) payload[i] = random_byte(random);
  for (int i = 0; i < 8; i++) seed = (seed << 8 | random_byte(random)) & INT64_MAX;
  print_number("seed", seed);
  print_bytes("payload", payload, sizeof payload);

  massiveura_encoder encoder;
  MEASURE("start", massiveura_start(&encoder, payload, seed));
  for (size_t count = 1; count;) {
    MEASURE("read", count = massiveura_read(&encoder, piece, sizeof piece));
    print_bytes("piece", piece, count);
  }
}

static void send_message(uint32_t* random, size_t length) {
  uint8_t message[LONGEST_MESSAGE], payload[MASSIVEURA_PAYLOAD_BYTES];
  for (size_t i = 0; i < length; i++) message[i] = random_byte(random);
  print_bytes("message", message, length);

  massiveura_splitter splitter;
  MEASURE("split", massiveura_split(&splitter, message, length));
  while (massiveura_next_payload(&splitter, payload))
    print_bytes("fragment", payload, sizeof payload);
}

int main(void) {
  uint32_t random = 1;
  start_timer();
  print_number("encoder_bytes", sizeof(massiveura_encoder));
  for (int i = 0; i < PACKETS; i++) send_packet(&random);
  for (size_t length = 0; length <= LONGEST_MESSAGE; length += 5) send_message(&random, length);
  stop();
  return 0;
}
