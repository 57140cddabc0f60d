// Sends a numbered packet every few seconds from an SX1276 or RFM95, with RadioLib 7.7.1 or later.
// No chip was at hand: this has run only against a model of one. To receive it:
//   massiveura decode RECORDING --scheme aloha-fsk --symbol-rate 125000 --text
#include <RadioLib.h>
#include <massiveura.h>

const int DIO0 = 2;
Module chip(10, DIO0, 9);  // 10 is your board's NSS, and 9 its RESET
SX1276 radio(&chip);
const size_t FIFO_BYTES = 64;

// Europe allows 14 dBm here, for 1 % of the time. Check the rules where you are.
const float FREQUENCY_MHZ = 868.3;
const int8_t POWER_DBM = 10;
const float DUTY_CYCLE = 0.01;

// The deviation must be a quarter of the bit rate, after RadioLib has rounded both down.
// `massiveura plan --scheme aloha-fsk --chip SX1276` gives other pairs.
const float BIT_RATE_KBPS = 125.0;
const float DEVIATION_KHZ = 31.25;
const uint64_t NETWORK_SEED = 0;  // the seed of the receiver's scheme

// 64 bits allow for what the chip sends before and after the packet.
const long SHORTEST_WAIT_MS = (8 * MASSIVEURA_PACKET_BYTES + 64) / BIT_RATE_KBPS / DUTY_CYCLE;

uint16_t device;
uint32_t counter;

void check(int status, const char* step) {
  while (status != 0) {
    Serial.print(step);
    Serial.print(" failed with ");
    Serial.println(status);
    delay(5000);
  }
}

void setup() {
  Serial.begin(9600);
  ConfigFSK_t config;
  config.frequency = FREQUENCY_MHZ;
  config.power = POWER_DBM;
  config.bitRate = BIT_RATE_KBPS;
  config.frequencyDeviation = DEVIATION_KHZ;
  config.preambleLength = 0;
  check(radio.beginFSK(config), "beginFSK");  // which turns whitening off
  check(radio.setDataShaping(RADIOLIB_SHAPING_0_5), "setDataShaping");
  check(radio.setSyncWord(nullptr, 0), "setSyncWord");
  check(radio.setCRC(false), "setCRC");
  // RadioLib refuses a fixed length beyond the FIFO's, which the chip allows.
  check(radio.fixedPacketLengthMode(FIFO_BYTES), "fixedPacketLengthMode");
  check(chip.SPIsetRegValue(RADIOLIB_SX127X_REG_PAYLOAD_LENGTH_FSK, MASSIVEURA_PACKET_BYTES),
        "length");
  radio.setFifoThreshold(FIFO_BYTES / 2);

  // The radio's noise gives each board its own name and its own waits.
  uint32_t noise = 0;
  for (int i = 0; i < 32; i++) noise = 33 * noise + radio.randomByte();
  randomSeed(noise);
  device = random(0x10000);
}

// Encodes the next half of a FIFO while the chip sends. False if the chip stalls or runs dry.
bool refill(massiveura_encoder* encoder) {
  const uint32_t fifoLastsMs = 2 + 8 * FIFO_BYTES / BIT_RATE_KBPS;
  uint8_t piece[FIFO_BYTES / 2];
  while (size_t count = massiveura_read(encoder, piece, sizeof piece)) {
    uint8_t flags = RADIOLIB_SX127X_FLAG_FIFO_LEVEL;
    for (uint32_t began = millis(); flags & RADIOLIB_SX127X_FLAG_FIFO_LEVEL;) {
      flags = chip.SPIreadRegister(RADIOLIB_SX127X_REG_IRQ_FLAGS_2);
      if ((flags & RADIOLIB_SX127X_FLAG_FIFO_EMPTY) || millis() - began > fifoLastsMs) return false;
    }
    chip.SPIwriteRegisterBurst(RADIOLIB_SX127X_REG_FIFO, piece, count);
  }
  for (uint32_t began = millis(); !digitalRead(DIO0);) {  // PacketSent
    if (millis() - began > fifoLastsMs) return false;
  }
  return true;
}

void send(massiveura_encoder* encoder) {
  uint8_t first[FIFO_BYTES];
  massiveura_read(encoder, first, sizeof first);
  check(radio.startTransmit(first, sizeof first), "startTransmit");
  bool whole = refill(encoder);
  // The chip transmits until it is stopped, and finishTransmit first waits for 833 microseconds.
  delayMicroseconds(2000 / BIT_RATE_KBPS);  // two bits, for the last to clear the filter
  chip.SPIwriteRegister(RADIOLIB_SX127X_REG_OP_MODE, RADIOLIB_SX127X_STANDBY);
  check(radio.finishTransmit(), "finishTransmit");
  if (!whole) Serial.print("cut short: ");
}

void loop() {
  delay(random(SHORTEST_WAIT_MS, 2 * SHORTEST_WAIT_MS));
  char payload[MASSIVEURA_PAYLOAD_BYTES + 1];
  snprintf(payload, sizeof payload, "%04x %07lu", device, (unsigned long)(counter++ % 10000000));
  massiveura_encoder encoder;
  check(massiveura_start(&encoder, (const uint8_t*)payload, NETWORK_SEED), "massiveura_start");
  send(&encoder);
  Serial.println(payload);
}
