// Sends a numbered packet every few seconds from an SX1262, with RadioLib 7.7.1 or later.
// No chip was at hand: this has run only against a model of one. To receive it:
//   massiveura decode RECORDING --scheme aloha-fsk --symbol-rate 125000 --text
#include <RadioLib.h>
#include <massiveura.h>

SX1262 radio = new Module(10, 2, 3, 9);  // your board's NSS, DIO1, NRST and BUSY

// Europe allows 14 dBm here, for 1 % of the time. Check the rules where you are.
const float FREQUENCY_MHZ = 868.3;
const int8_t POWER_DBM = 10;
const float DUTY_CYCLE = 0.01;

// The deviation must be a quarter of the bit rate, after RadioLib has rounded both down.
// `massiveura plan --scheme aloha-fsk --chip SX1262` gives other pairs.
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
  config.receiverBandwidth = 156.2;           // unused, but must be one that the chip has
  config.preambleLength = 8;                  // bits; the chip cannot do without
  check(radio.beginFSK(config), "beginFSK");  // which turns whitening off
  check(radio.setDataShaping(RADIOLIB_SHAPING_0_5), "setDataShaping");
  uint8_t none = 0;
  check(radio.setSyncWord(&none, 0), "setSyncWord");
  check(radio.setCRC(0), "setCRC");
  check(radio.fixedPacketLengthMode(MASSIVEURA_PACKET_BYTES), "fixedPacketLengthMode");

  // The radio's noise gives each board its own name and its own waits.
  uint32_t noise = 0;
  for (int i = 0; i < 32; i++) noise = 33 * noise + radio.randomByte();
  randomSeed(noise);
  device = random(0x10000);
}

void send(massiveura_encoder* encoder) {
  uint8_t packet[MASSIVEURA_PACKET_BYTES];
  massiveura_read(encoder, packet, sizeof packet);
  check(radio.transmit(packet, sizeof packet), "transmit");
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
