// The kernels of the packet branch. Users reach them through massiveura.radio.packets.kernels.
#include <limits>

#include "arrays.h"
#include "packet_cancellation.h"
#include "packet_demodulation.h"
#include "packet_whitening.h"
#include "preamble_search.h"
#include "require.h"

namespace massiveura::bindings {
namespace {

py::object field_of(const py::object& owner, const char* name) {
  if (!py::hasattr(owner, name)) throw py::type_error(std::string("an argument lacks ") + name);
  return owner.attr(name);
}

template <typename T>
std::vector<T> table_of(const py::object& owner, const char* name) {
  return to_vector(field_of(owner, name).cast<Array<T>>());
}

PacketLayout layout_of(const py::object& source, const Array<Sample32>& preamble,
                       const Array<float>& slot_gains, const ColumnBank& bank) {
  const auto size = [&](const char* name) {
    const int value = field_of(source, name).cast<int>();
    require(value >= 1 && value <= 1 << 24, "a size of the layout is out of range");
    return value;
  };
  const PacketLayout layout{size("antennas"),
                            size("block"),
                            size("tile"),
                            size("window"),
                            size("fft_size"),
                            size("pair_reach"),
                            size("search_lead"),
                            field_of(source, "chirp_lag").cast<double>(),
                            table_of<float>(source, "pulses"),
                            table_of<float>(source, "band_filter"),
                            table_of<float>(source, "time_basis"),
                            to_vector(slot_gains),
                            table_of<double>(source, "carriers"),
                            table_of<Sample32>(source, "chirp_spectra"),
                            to_vector(preamble),
                            &bank};
  require(layout.antennas <= 1 << 12 && layout.block % kPiece == 0 &&
              layout.window % layout.block == 0 && layout.fft_size % kSignalStep == 0 &&
              layout.tile + 2 * layout.search_lead <= layout.fft_size &&
              is_positive(layout.chirp_lag),
          "the layout's sizes do not fit each other");
  require(!layout.preamble.empty() && !layout.pulses.empty() &&
              layout.pulses.size() % kPulseTaps == 0 && layout.band_filter.size() % 4 == 1 &&
              layout.time_basis.size() == std::size_t{kTimeTerms} * layout.pieces() &&
              layout.chirp_spectra.size() == 2 * layout.carriers.size() * layout.fft_size,
          "a table of the layout has the wrong size");
  return layout;
}

// The arrays of a Residual, which are written in place and so must never be converted.
class ResidualArrays {
 public:
  ResidualArrays(const PacketLayout& layout, const py::object& residual) : residual_(residual) {
    const Dimensions vectors{layout.blocks(), layout.antennas};
    const Dimensions matrices{layout.blocks(), layout.antennas, layout.antennas};
    view = {take<Sample32>("samples", {layout.antennas, layout.window}),
            take<float>("held", {layout.window}),
            take<double>("floors", vectors),
            take<Sample64>("covariances", matrices),
            take<Sample64>("whiteners", matrices),
            take<Sample64>("inverses", matrices),
            take<double>("levels", {layout.blocks()}),
            take<double>("powers", vectors),
            take<double>("own_powers", vectors)};
  }

  ResidualView view;

 private:
  template <typename T>
  T* take(const char* name, const Dimensions& shape) {
    const py::object given = field_of(residual_, name);
    Array<T> array(given);
    require(array.is(given), "an array of the residual has the wrong type or order");
    data_of(array, shape, name);
    kept_.push_back(given);
    return array.mutable_data();
  }

  py::object residual_;
  std::vector<py::object> kept_;
};

// One call at a time runs, on all of its threads.
class PacketCore {
 public:
  PacketCore(const py::object& layout, const Array<Sample32>& preamble,
             const Array<float>& slot_gains, const TreeCode& code, const ColumnBank& bank,
             int threads)
      : layout_(layout_of(layout, preamble, slot_gains, bank)),
        pool_(checked(threads)),
        search_(layout_, pool_),
        canceller_(layout_, pool_) {
    require(code.slots() == layout_.slots(), "there must be one gain a slot");
    for (int worker = 0; worker < threads; ++worker) {
      demodulators_.push_back(std::make_unique<PacketDemodulator>(layout_, code));
    }
  }

  void whiten(const py::object& residual, const Array<int>& blocks, double loading,
              double symbols_an_antenna) {
    const ResidualArrays arrays(layout_, residual);
    const std::vector<int> stale = to_vector(blocks);
    int last = -1;
    for (const int block : stale) {
      require(block > last && block < layout_.blocks(), "blocks must ascend within the window");
      last = block;
    }
    const Turn turn(mutex_);
    pool_.run(static_cast<int>(stale.size()), [&](int index, int) {
      whiten_block(layout_, {loading, symbols_an_antenna}, arrays.view, stale[index]);
    });
  }

  Array<double> find_preambles(const py::object& residual, const Array<int>& starts,
                               double least_peak, double least_strength, double usual_apart,
                               double apart_share, double apart_penalty, int pairs_a_peak,
                               int most_pairs) {
    const ResidualArrays arrays(layout_, residual);
    const std::vector<int> tiles = to_vector(starts);
    require(tiles.size() <= 64, "there are too many tiles");
    for (const int start : tiles) {
      require(start >= layout_.search_lead && start < layout_.window, "a tile is out of range");
    }
    std::vector<double> values;
    {
      const Turn turn(mutex_);
      const PairRules rules{least_peak,    least_strength, usual_apart, apart_share,
                            apart_penalty, pairs_a_peak,   most_pairs};
      for (const PreambleCandidate& found : search_.run(rules, arrays.view, tiles)) {
        values.insert(values.end(), {found.position, found.carrier, found.strength});
      }
    }
    return to_array(values);
  }

  py::tuple demodulate(const py::object& residual, const Array<double>& positions,
                       const Array<double>& carriers, double least_strength, int width,
                       double margin, bool uses_array, const std::vector<double>& memories,
                       double doubt) {
    const ResidualArrays arrays(layout_, residual);
    const std::vector<PacketPlace> places = places_of(positions, carriers);
    const int count = static_cast<int>(places.size()), slots = layout_.slots();
    std::vector<double> better_positions = to_vector(positions), tuned = to_vector(carriers);
    std::vector<double> metrics(count, -std::numeric_limits<double>::infinity());
    std::vector<int> columns(places.size() * slots);
    {
      const Turn turn(mutex_);
      const DemodulationRules rules{least_strength, width, margin, uses_array, memories, doubt};
      pool_.run(count, [&](int index, int worker) {
        const auto packet = demodulators_[worker]->run(rules, arrays.view, places[index]);
        if (!packet) return;
        better_positions[index] = packet->place.position;
        tuned[index] = packet->place.carrier;
        metrics[index] = packet->metric;
        std::copy_n(packet->columns.data(), slots, &columns[std::size_t{1} * index * slots]);
      });
    }
    return py::make_tuple(to_array(better_positions), to_array(tuned), to_array(metrics),
                          to_array(columns.data(), {count, slots}));
  }

  py::tuple cancel(const py::object& residual, const Array<double>& positions,
                   const Array<double>& carriers, const Array<int>& columns,
                   const Array<Sample32>& cancelled, bool undo, double least_term_energy,
                   double ridge, double other_preamble, int batch) {
    const ResidualArrays arrays(layout_, residual);
    const std::vector<PacketPlace> places = places_of(positions, carriers);
    const py::ssize_t count = places.size(), antennas = layout_.antennas, pieces = layout_.pieces();
    const Dimensions shape{count, kTaps, kTimeTerms, antennas};
    data_of(columns, {count, layout_.slots()}, "columns");
    data_of(cancelled, shape, "terms");
    const std::vector<int> sent = to_vector(columns);
    for (const int column : sent) {
      require(column >= 0 && column < layout_.bank->size(), "a column is out of range");
    }
    require(batch >= 1 && batch <= 1024, "batch must be from 1 to 1024");
    Array<Sample32> terms(shape), channels(Dimensions{count, antennas});
    Array<double> powers(Dimensions{count}), expected(Dimensions{count, pieces});
    Array<Sample64> surplus(Dimensions{count, pieces, kSurplusTaps});
    std::vector<PacketFit> packets;
    for (py::ssize_t i = 0; i < count; ++i) {
      packets.push_back({places[i], &sent[i * layout_.slots()], cancelled.data(i),
                         terms.mutable_data(i), channels.mutable_data(i), powers.mutable_data(i),
                         expected.mutable_data(i), surplus.mutable_data(i)});
    }
    {
      const Turn turn(mutex_);
      canceller_.run({least_term_energy, ridge, other_preamble, batch, undo}, arrays.view, packets);
    }
    return py::make_tuple(terms, channels, powers, expected, surplus);
  }

 private:
  // Lets go of the interpreter, and then waits for other callers.
  struct Turn {
    explicit Turn(std::mutex& mutex) : lock(mutex) {}
    py::gil_scoped_release unlocked;
    std::lock_guard<std::mutex> lock;
  };

  static int checked(int threads) {
    require(threads >= 1 && threads <= 1024, "threads must be from 1 to 1024");
    return threads;
  }

  std::vector<PacketPlace> places_of(const Array<double>& positions,
                                     const Array<double>& carriers) const {
    const double* carrier = data_of(carriers, {positions.size()}, "carriers");
    std::vector<PacketPlace> places;
    for (const double position : to_vector(positions)) {
      require(layout_.holds(position) && std::isfinite(*carrier), "a packet is out of range");
      places.push_back({position, *carrier++});
    }
    return places;
  }

  const PacketLayout layout_;
  std::mutex mutex_;
  ThreadPool pool_;
  PreambleSearch search_;
  PacketCanceller canceller_;
  std::vector<std::unique_ptr<PacketDemodulator>> demodulators_;
};

// pybind11 would call a method on None as well, but refuses None for a reference.
template <typename Result, typename... Arguments>
auto on_object(Result (PacketCore::*method)(Arguments...)) {
  return
      [method](PacketCore& core, Arguments... arguments) { return (core.*method)(arguments...); };
}

}  // namespace

void bind_packets(py::module_& module) {
  py::class_<PacketCore>(module, "PacketCore")
      .def(py::init<const py::object&, const Array<Sample32>&, const Array<float>&, const TreeCode&,
                    const ColumnBank&, int>(),
           py::keep_alive<1, 5>(), py::keep_alive<1, 6>())
      .def("whiten", on_object(&PacketCore::whiten))
      .def("find_preambles", on_object(&PacketCore::find_preambles))
      .def("demodulate", on_object(&PacketCore::demodulate))
      .def("cancel", on_object(&PacketCore::cancel));
}

}  // namespace massiveura::bindings
