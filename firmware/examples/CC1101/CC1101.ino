// Sends a numbered packet every few seconds from a CC1101, with RadioLib 7.7.1 or later.
// No chip was at hand: this has run only against a model of one. To receive it:
//   massiveura decode RECORDING --scheme aloha-fsk --symbol-rate 126953 --text
#include <RadioLib.h>
#include <massiveura.h>

const int GDO0 = 2;
Module chip(10, GDO0, RADIOLIB_NC);  // 10 is your board's CSn
CC1101 radio(&chip);
const size_t FIFO_BYTES = 64;

// Europe allows 14 dBm here, for 1 % of the time. Check the rules where you are.
const float FREQUENCY_MHZ = 868.3;
const int8_t POWER_DBM = 10;
const float DUTY_CYCLE = 0.01;

// RadioLib rounds these down to 126.953 and a quarter of that. The chip has no 125.0.
// `massiveura plan --scheme aloha-fsk --chip CC1101` gives other pairs.
const float BIT_RATE_KBPS = 126.97;
const float DEVIATION_KHZ = 31.74;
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
  check(radio.begin(config), "begin");  // which turns whitening off
  check(radio.setDataShaping(RADIOLIB_SHAPING_0_5), "setDataShaping");
  check(radio.disableSyncWordFiltering(), "disableSyncWordFiltering");  // and the preamble
  check(radio.setCrcFiltering(false), "setCrcFiltering");
  check(radio.fixedPacketLengthMode(MASSIVEURA_PACKET_BYTES), "fixedPacketLengthMode");
  // GDO0 is high while the FIFO is more than half full.
  check(radio.setDIOMapping(0, RADIOLIB_CC1101_GDOX_TX_FIFO_ABOVE_THR), "setDIOMapping");

  // The radio's noise gives each board its own name and its own waits.
  uint32_t noise = 0;
  for (int i = 0; i < 32; i++) noise = 33 * noise + radio.randomByte();
  randomSeed(noise);
  device = random(0x10000);
}

// Encodes the next half of a FIFO while the chip sends. False if the chip stalls or runs dry.
// RadioLib's own refill waits for two equal counts of the FIFO, which a slow processor never sees.
bool refill(massiveura_encoder* encoder) {
  const uint32_t fifoLastsMs = 2 + 8 * FIFO_BYTES / BIT_RATE_KBPS;
  uint8_t piece[FIFO_BYTES / 2];
  while (size_t count = massiveura_read(encoder, piece, sizeof piece)) {
    for (uint32_t began = millis(); digitalRead(GDO0);) {
      if (millis() - began > fifoLastsMs) return false;
    }
    chip.SPIwriteRegisterBurst(RADIOLIB_CC1101_REG_FIFO | RADIOLIB_CC1101_CMD_BURST, piece, count);
  }
  delay(fifoLastsMs);  // finishTransmit does not wait that long
  return radio.finishTransmit() == RADIOLIB_ERR_NONE;
}

void send(massiveura_encoder* encoder) {
  uint8_t first[FIFO_BYTES];
  massiveura_read(encoder, first, sizeof first);
  check(radio.startTransmit(first, sizeof first), "startTransmit");
  if (!refill(encoder)) Serial.print("cut short: ");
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
