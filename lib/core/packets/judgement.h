// What a fit says of a packet: whether it was really sent, is steady, and how its timing runs.
// The reference is massiveura/radio/packets/judgement.py.
#pragma once

#include "packets/keying.h"

namespace massiveura {

constexpr int kSurplusTaps = 3;

// Of the preamble or a slot.
struct SlotSums {
  double promised = 0;
  Sample64 heard;
  double scatter = 0;
};

// As in judgement.Fits.
struct PacketFit {
  std::vector<Sample32> terms, channel;
  double power = 0, odds = 0;
  std::vector<double> expected;
  std::vector<Sample64> surplus;
  std::vector<SlotSums> slots;
  Keying keying;
};

struct PacketTiming {
  double late, drift;
};

double log_odds(const PacketLayout& layout, const PacketFit& fit);
bool is_unsteady(const PacketLayout& layout, double carrier, const PacketFit& fit);
PacketTiming timing_of(const PacketLayout& layout, double carrier, const PacketFit& fit);

}  // namespace massiveura
