// The noise model of the packet branch.
// The reference, which explains it, is massiveura/radio/packets/whitening.py.
#pragma once

#include "packets/window.h"

namespace massiveura {

// Renews the noise model of one block.
void whiten_block(const PacketLayout& layout, const ResidualView& residual, int block);

}  // namespace massiveura
