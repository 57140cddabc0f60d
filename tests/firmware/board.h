// What exercise.c needs of a simulated ATmega328P, a simulated Cortex-M0 or the host.
#include <stdint.h>

#if defined(__AVR__)
#include <avr/io.h>
#include <avr/sleep.h>

static void put(char c) {
  UCSR0B = 1 << TXEN0;
  UDR0 = (uint8_t)c;
  __builtin_avr_delay_cycles(200);  // simavr sleeps in real time when the status is polled
}

// simavr ends when the processor sleeps with interrupts off.
static void stop(void) {
  sleep_enable();
  sleep_cpu();
}

// A tick is 64 cycles, so that the timer's 16 bits last for any call.
static void start_timer(void) { TCCR1B = 1 << CS11 | 1 << CS10; }
static uint16_t ticks(void) { return TCNT1; }
#define CYCLES_PER_TICK 64
#define STACK_TOP() ((volatile uint8_t*)SP + 1)

#elif defined(__thumb__)

static void semihost(uint32_t operation, const void* argument) {
  register uint32_t r0 __asm__("r0") = operation;
  register const void* r1 __asm__("r1") = argument;
  __asm__ volatile("bkpt 0xAB" : "+r"(r0) : "r"(r1) : "memory");
}

static void put(char c) { semihost(0x03, &c); }                   // SYS_WRITEC
static void stop(void) { semihost(0x18, (const void*)0x20026); }  // SYS_EXIT, with success

int main(void);
// The first stack pointer, at the end of a micro:bit's RAM, and where to begin.
__attribute__((section(".vectors"), used)) static const uintptr_t vectors[] = {0x20004000,
                                                                               (uintptr_t)main};

static inline __attribute__((always_inline)) volatile uint8_t* stack_pointer(void) {
  volatile uint8_t* pointer;
  __asm__ volatile("mov %0, sp" : "=r"(pointer));
  return pointer;
}
#define STACK_TOP() stack_pointer()

#else
#include <stdio.h>

static void put(char c) { fputc(c, stderr); }  // where the simulators print
static void stop(void) {}
#endif

#ifndef CYCLES_PER_TICK
static void start_timer(void) {}
static inline uint16_t ticks(void) { return 0; }
#define CYCLES_PER_TICK 0
#endif
