// What the core reads of massiveura/receivers/coherent/rules.py.
#pragma once

#include <vector>

#include "common/rules.h"

namespace massiveura {

MASSIVEURA_RULES(CoherentNumbers, floor, level_deviations, flicker_deviations, passes, settled_ratio, shrink_from, nearly_white, fading_nats, promising_deviations, least_snr, pulse_span, rolloff, earliest_echo, latest_echo, echo_nats, probe_again_ratio, attempts, settled_nats, oversampling, alias_from, fit_nats, carrier_nats, steady_cycles, symbols_a_user, most_together, least_free_share);

struct CoherentRules : CoherentNumbers {
  std::vector<double> memories;
};

}  // namespace massiveura
