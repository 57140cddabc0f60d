#include <gnuradio/io_signature.h>
#include <gnuradio/massiveura/activity_detector.h>
#include <massiveura/parallel.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cstring>
#include <mutex>
#include <stdexcept>
#include <utility>
#include <variant>
#include <vector>

namespace gr::massiveura {
namespace {

using ::massiveura::Detection;
using ::massiveura::Detector;
using Outcome = std::variant<Detection, std::string>;  // or why the slot was refused

constexpr std::size_t kPaddingBytes = 4096;     // derived: a page, the grain of GNU Radio's buffers
constexpr std::size_t kScalars = 4;             // derived: the scalar fields of a Detection
constexpr long kBufferedSlots = 64;             // derived: two frames of L100
constexpr long kLargestBufferBytes = 1L << 25;  // tuned: bounds the memory
constexpr std::uint64_t kAlwaysLogged = 10;  // not tuned; later faults are logged ever more rarely
// Not tuned. No slot is begun this long after a call's start, so that a stop is prompt.
constexpr std::chrono::milliseconds kCallTime{100};

int padded(std::size_t bytes) {
  return static_cast<int>((bytes + kPaddingBytes - 1) / kPaddingBytes * kPaddingBytes);
}

int covariance_bytes(const Detector& detector) {
  return padded(sizeof(gr_complex) * detector.length() * detector.length());
}

int detection_bytes(const Detector& detector) {
  return padded(kScalars * sizeof(double) + 3 * sizeof(float) * detector.size());
}

void write_item(const Detection& detection, char* item, std::size_t item_bytes) {
  const double scalars[kScalars] = {detection.noise_variance, detection.user_power,
                                    detection.antennas, detection.converged ? 1.0 : 0.0};
  std::memcpy(item, scalars, sizeof scalars);
  std::size_t used = sizeof scalars;
  for (const auto* vector : {&detection.powers, &detection.energy, &detection.interference}) {
    std::memcpy(item + used, vector->data(), vector->size() * sizeof(float));
    used += vector->size() * sizeof(float);
  }
  std::memset(item + used, 0, item_bytes - used);
}

// A slot's place in the stream, and the other tags that it came with.
struct Label {
  long frame = 0;
  long slot = 0;
  std::vector<std::pair<pmt::pmt_t, pmt::pmt_t>> tags;
};

class activity_detector_impl final : public activity_detector {
 public:
  activity_detector_impl(detector_sptr detector, int slots, int threads)
      : gr::block("activity_detector", io_signature::make(1, 1, covariance_bytes(*detector)),
                  io_signature::make(0, 1, detection_bytes(*detector))),
        slots_(slots),
        threads_(threads),
        input_bytes_(covariance_bytes(*detector)),
        output_bytes_(detection_bytes(*detector)),
        detector_(std::move(detector)) {
    set_tag_propagation_policy(TPP_DONT);
    set_min_output_buffer(0, std::clamp(kLargestBufferBytes / output_bytes_, 4L, kBufferedSlots));
    message_port_register_out(powers_port_);
  }

  void set_detector(detector_sptr detector) override {
    const std::lock_guard lock(mutex_);
    if (!detector || detector->length() != detector_->length() ||
        detector->size() != detector_->size()) {
      throw std::invalid_argument("the new detector must have a codebook of the same shape");
    }
    detector_ = std::move(detector);
  }

  std::uint64_t skipped() const override { return skipped_; }

  std::string take_error() override {
    const std::lock_guard lock(mutex_);
    return std::exchange(error_, {});
  }

  // GNU Radio stores a buffer's size as its maximum, which would override the minimum at the next
  // start. A lower maximum is the user's own.
  bool start() override {
    if (max_output_buffer(0) >= min_output_buffer(0)) set_max_output_buffer(0, -1);
    return true;
  }

  void forecast(int /*noutput_items*/, gr_vector_int& required) override { required[0] = 1; }

  int general_work(int noutput_items, gr_vector_int& ninput_items,
                   gr_vector_const_void_star& inputs, gr_vector_void_star& outputs) override {
    try {
      const auto outcomes =
          solve(static_cast<const char*>(inputs[0]), std::min(noutput_items, ninput_items[0]));
      const int produced =
          deliver(outcomes, outputs.empty() ? nullptr : static_cast<char*>(outputs[0]));
      consume_each(static_cast<int>(outcomes.size()));
      return produced;
    } catch (const std::exception& error) {
      // An exception that reached the scheduler would kill the thread and hang wait().
      const char* cause =
          dynamic_cast<const std::bad_alloc*>(&error) ? "out of memory" : error.what();
      d_logger->error("{:s}", cause);
      const std::lock_guard lock(mutex_);
      error_ = cause;
      return WORK_DONE;
    }
  }

 private:
  detector_sptr current_detector() {
    const std::lock_guard lock(mutex_);
    return detector_;
  }

  // Solves the first of the `available` slots: as many as the threads begin in time.
  std::vector<Outcome> solve(const char* items, int available) {
    const auto detector = current_detector();
    const auto deadline = std::chrono::steady_clock::now() + kCallTime;
    std::vector<Outcome> outcomes(available);
    std::atomic<int> begun{0};
    const int workers = std::min(threads_, available);
    ::massiveura::parallel_for(workers, workers, [&](int /*worker*/) {
      for (int slot = begun++; slot < available; slot = begun++) {
        try {
          outcomes[slot] =
              detector->detect(reinterpret_cast<const gr_complex*>(items + slot * input_bytes_));
        } catch (const std::invalid_argument& refusal) {
          outcomes[slot] = std::string(refusal.what());
        }
        if (std::chrono::steady_clock::now() > deadline) break;
      }
    });
    outcomes.resize(std::min(begun.load(), available));
    return outcomes;
  }

  // Returns the number of items written to `output`, which is null when it is not connected.
  int deliver(const std::vector<Outcome>& outcomes, char* output) {
    int produced = 0;
    for (std::size_t position = 0; position < outcomes.size(); ++position) {
      const Label label = read_label(position);
      const auto* detection = std::get_if<Detection>(&outcomes[position]);
      if (!detection) {
        skip(label, std::get<std::string>(outcomes[position]));
        continue;
      }
      if (output) {
        write_item(*detection, output + produced * output_bytes_, output_bytes_);
        for (const auto& [key, value] : label.tags) {
          add_item_tag(0, nitems_written(0) + produced, key, value);
        }
        ++produced;
      }
      if (!pmt::is_null(message_subscribers(powers_port_))) publish(*detection, label);
    }
    return produced;
  }

  Label read_label(std::size_t position) {
    Label label{next_frame_, next_slot_, {}};
    std::vector<tag_t> tags;
    get_tags_in_window(tags, 0, position, position + 1);
    for (const tag_t& tag : tags) {
      const bool is_frame = pmt::eqv(tag.key, frame_key_);
      if (!is_frame && !pmt::eqv(tag.key, slot_key_)) {
        label.tags.emplace_back(tag.key, tag.value);
      } else if (pmt::is_integer(tag.value) && pmt::to_long(tag.value) >= 0) {
        (is_frame ? label.frame : label.slot) = pmt::to_long(tag.value);
      }
    }
    label.tags.emplace_back(frame_key_, pmt::from_long(label.frame));
    label.tags.emplace_back(slot_key_, pmt::from_long(label.slot));
    const bool ends_frame = label.slot >= slots_ - 1;
    next_slot_ = ends_frame ? 0 : label.slot + 1;
    next_frame_ = static_cast<long>(static_cast<unsigned long>(label.frame) + ends_frame);
    return label;
  }

  void publish(const Detection& detection, const Label& label) {
    pmt::pmt_t metadata = pmt::make_dict();
    const auto add = [&](const char* key, const pmt::pmt_t& value) {
      metadata = pmt::dict_add(metadata, pmt::intern(key), value);
    };
    for (const auto& [key, value] : label.tags) metadata = pmt::dict_add(metadata, key, value);
    add("noise_variance", pmt::from_double(detection.noise_variance));
    add("user_power", pmt::from_double(detection.user_power));
    add("converged", pmt::from_bool(detection.converged));
    const auto powers = pmt::init_f32vector(detection.powers.size(), detection.powers);
    message_port_pub(powers_port_, pmt::cons(metadata, powers));
  }

  // Past the first few, only powers of two are logged, so that a flood is harmless.
  void skip(const Label& label, const std::string& reason) {
    const std::uint64_t count = ++skipped_;
    if (count <= kAlwaysLogged || (count & (count - 1)) == 0) {
      d_logger->warn("skipped slot {:d} of frame {:d}: {:s} ({:d} so far)", label.slot, label.frame,
                     reason, count);
    }
  }

  const pmt::pmt_t powers_port_ = pmt::intern("powers");
  const pmt::pmt_t frame_key_ = pmt::intern("frame");
  const pmt::pmt_t slot_key_ = pmt::intern("slot");
  const int slots_;
  const int threads_;
  const long input_bytes_;
  const long output_bytes_;
  long next_frame_ = 0;
  long next_slot_ = 0;
  std::atomic<std::uint64_t> skipped_{0};

  std::mutex mutex_;  // guards the two members below
  detector_sptr detector_;
  std::string error_;
};

}  // namespace

activity_detector::sptr activity_detector::make(detector_sptr detector, int slots, int threads) {
  if (!detector) throw std::invalid_argument("detector must not be null");
  if (slots < 1) throw std::invalid_argument("slots must be at least 1");
  if (threads < 1) throw std::invalid_argument("threads must be at least 1");
  return gnuradio::make_block_sptr<activity_detector_impl>(std::move(detector), slots, threads);
}

}  // namespace gr::massiveura
