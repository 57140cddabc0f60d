#pragma once

#include <gnuradio/block.h>
#include <massiveura/detector.h>

#include <cstdint>
#include <memory>
#include <string>

namespace gr::massiveura {

// Estimates the power of every codebook column from each slot's sample covariance. It solves the
// slots that it has in parallel, and emits them in order.
//
// Input: an L x L complex matrix by rows. Optional output: the doubles noise variance, user power,
// antennas and converged, then N floats each of powers, energy and interference. Both items are
// padded to a multiple of 4096 bytes. The message port "powers" carries one PDU a slot.
//
// Tags pass through. An item without "frame" and "slot" tags gets the next numbers. A covariance
// that the detector refuses is logged, counted and skipped.
class activity_detector : public virtual gr::block {
 public:
  using sptr = std::shared_ptr<activity_detector>;
  using detector_sptr = std::shared_ptr<const ::massiveura::Detector>;

  // `slots` is the number of slots a frame.
  static sptr make(detector_sptr detector, int slots, int threads);

  // Takes effect with the next slots. The codebook's shape must stay the same.
  virtual void set_detector(detector_sptr detector) = 0;

  virtual std::uint64_t skipped() const = 0;

  // Returns the unexpected error that ended the block, or "", and lets the block run again.
  virtual std::string take_error() = 0;
};

}  // namespace gr::massiveura
