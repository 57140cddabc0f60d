// The kernels of the packet branch. Users reach them through massiveura.radio.packets.kernels.
#include <utility>

#include "arrays.h"
#include "packets/peeling.h"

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
                       const Array<float>& slot_gains, const TreeCode& code,
                       const ColumnBank& bank) {
  const auto size = [&](const char* name) {
    const int value = field_of(source, name).cast<int>();
    require(value >= 1 && value <= 1 << 24, "a size of the layout is out of range");
    return value;
  };
  const auto real = [&](const char* name) { return field_of(source, name).cast<double>(); };
  const PacketLayout layout{size("antennas"),
                            size("block"),
                            size("tile"),
                            size("window"),
                            size("fft_size"),
                            size("pair_reach"),
                            size("search_lead"),
                            field_of(source, "pulse_tail").cast<int>(),
                            real("chirp_lag"),
                            real("timing_slope"),
                            real("timing_noise"),
                            real("least_peak"),
                            real("least_strength"),
                            real("usual_apart"),
                            real("least_term_energy"),
                            real("least_pair"),
                            field_of(source, "is_keyed").cast<bool>(),
                            real("blur"),
                            real("phase_lean"),
                            real("phase_bend"),
                            table_of<float>(source, "pulses"),
                            table_of<float>(source, "band_filter"),
                            table_of<float>(source, "time_basis"),
                            to_vector(slot_gains),
                            table_of<double>(source, "carriers"),
                            table_of<double>(source, "index_errors"),
                            table_of<double>(source, "preamble_phases"),
                            table_of<double>(source, "tap_basis"),
                            table_of<Sample32>(source, "chirp_spectra"),
                            to_vector(preamble),
                            code.fresh_bits,
                            &bank};
  require(layout.antennas <= 1 << 12 && layout.block % kPiece == 0 &&
              layout.window % layout.block == 0 && layout.fft_size % kPiece == 0 &&
              layout.tile + 2 * layout.search_lead <= layout.fft_size &&
              layout.search_lead <= layout.block && layout.search_lead % kPiece == 0 &&
              layout.tile % layout.block == 0 &&
              layout.tile_start(kOpenTiles) + layout.pieces() * kPiece <= layout.window &&
              is_positive(layout.chirp_lag) && layout.pulse_tail >= 0 &&
              layout.pulse_tail <= kPulseReach,
          "the layout's sizes do not fit each other");
  require(!layout.preamble.empty() && !layout.pulses.empty() &&
              layout.pulses.size() % kPulseTaps == 0 && layout.band_filter.size() % 2 == 1 &&
              layout.band_filter.size() < 2 * kMostTapPairs &&
              layout.time_basis.size() == std::size_t{kTimeTerms} * layout.pieces() &&
              !layout.index_errors.empty() && layout.index_errors.size() < 1024 &&
              layout.preamble_phases.size() == layout.preamble.size() &&
              layout.tap_basis.size() == kSurplusTaps * kSurplusTaps &&
              layout.chirp_spectra.size() == 2 * layout.carriers.size() * layout.fft_size,
          "a table of the layout has the wrong size");
  require(code.slots() == layout.slots(), "there must be one gain a slot");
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

// The fields of ledger.packet_type, in order.
using Reals = Array<double>;
using PacketTable = std::tuple<Reals, Reals, Reals, Reals, Reals, Reals, Array<int>, Array<int>,
                               Array<Sample32>, Array<Sample32>, Reals>;
using SearchFields =
    std::tuple<double, int, double, bool, std::vector<double>, double, int, double>;

DemodulationRules effort_of(const SearchFields& fields) {
  return std::apply([](const auto&... values) { return DemodulationRules{values...}; }, fields);
}

// Rows that hold only doubles, to and from a flat array.
template <typename Row>
std::vector<Row> rows_of(const Array<double>& values) {
  require(values.nbytes() % sizeof(Row) == 0, "a table ends inside a row");
  std::vector<Row> rows(values.nbytes() / sizeof(Row));
  if (!rows.empty()) std::memcpy(rows.data(), values.data(), values.nbytes());
  return rows;
}

template <typename Row>
Array<double> flat(const std::vector<Row>& rows) {
  Array<double> values(Dimensions{static_cast<py::ssize_t>(rows.size() * sizeof(Row) / 8)});
  if (!rows.empty()) std::memcpy(values.mutable_data(), rows.data(), values.nbytes());
  return values;
}

std::vector<PacketPlace> places_of(const PacketLayout& layout, const Array<double>& positions,
                                   const Array<double>& carriers) {
  const double* carrier = data_of(carriers, {positions.size()}, "carriers");
  std::vector<PacketPlace> places;
  for (const double position : to_vector(positions)) {
    require(layout.holds(position) && std::isfinite(*carrier), "a packet is out of range");
    places.push_back({position, *carrier++});
  }
  return places;
}

std::vector<Packet> packets_of(const PacketLayout& layout, const PacketTable& table) {
  const auto& [positions, carriers, noises, all_odds, powers, timings, tiles, all_columns, channels,
               all_terms, keyings] = table;
  const py::ssize_t count = positions.size(), slots = layout.slots(), antennas = layout.antennas;
  const double *noise = data_of(noises, {count, 2}, "noise"),
               *odds = data_of(all_odds, {count}, "odds"),
               *power = data_of(powers, {count}, "power"),
               *timing = data_of(timings, {count, 2}, "timing");
  const int *tile = data_of(tiles, {count}, "tile"),
            *columns = data_of(all_columns, {count, slots}, "columns");
  const Sample32 *channel = data_of(channels, {count, antennas}, "channel"),
                 *terms = data_of(all_terms, {count, kTaps, kTimeTerms, antennas}, "terms");
  const double* keying = data_of(keyings, {count, 4}, "keying");
  std::vector<Packet> packets;
  for (const PacketPlace place : places_of(layout, positions, carriers)) {
    const auto is_column = [&](int column) { return column >= 0 && column < layout.bank->size(); };
    require(std::all_of(columns, columns + slots, is_column), "a column is out of range");
    require(*tile >= 0 && *tile < kOpenTiles, "a tile is out of range");
    packets.push_back({place,
                       {columns, columns + slots},
                       {terms, terms + kTerms * antennas},
                       {channel, channel + antennas},
                       noise[0],
                       noise[1],
                       *odds++,
                       *power++,
                       {timing[0], timing[1]},
                       *tile++,
                       {keying[0], keying[1], keying[2], keying[3]}});
    keying += 4, noise += 2, timing += 2, columns += slots;
    channel += antennas, terms += kTerms * antennas;
  }
  return packets;
}

// Of a packet or a fit.
constexpr auto keying_of = [](const auto& each) {
  const auto [slope, drift, index_error, blur] = each.keying;
  return std::array{slope, drift, index_error, blur};
};

PacketTable fields_of(const PacketLayout& layout, const std::vector<Packet>& packets) {
  const auto noise = [](const Packet& each) { return std::array{each.level, each.loudness}; };
  const auto timing = [](const Packet& each) {
    return std::array{each.timing.late, each.timing.drift};
  };
  return {stacked<double>(packets, [](const Packet& each) { return each.place.position; }),
          stacked<double>(packets, [](const Packet& each) { return each.place.carrier; }),
          stacked<double>(packets, noise, {2}),
          stacked<double>(packets, &Packet::odds),
          stacked<double>(packets, &Packet::power),
          stacked<double>(packets, timing, {2}),
          stacked<int>(packets, &Packet::tile),
          stacked<int>(packets, &Packet::columns, {layout.slots()}),
          stacked<Sample32>(packets, &Packet::channel, {layout.antennas}),
          stacked<Sample32>(packets, &Packet::terms, {kTaps, kTimeTerms, layout.antennas}),
          stacked<double>(packets, keying_of, {4})};
}

// The next step moves it by a tile, so nothing may lie in the oldest.
void check(const PacketLayout& layout, const Ledger& ledger) {
  for (const Packet& packet : ledger.packets) {
    require(packet.tile && layout.holds(packet.place.position - packet.tile * layout.tile),
            "a packet is out of range");
  }
  for (const auto& [position, carrier, strength] : ledger.candidates) {
    require(position >= layout.tile_start(1) && position < layout.tile_start(kOpenTiles) &&
                std::isfinite(carrier) && std::isfinite(strength),
            "a candidate is out of range");
  }
  for (const FailedTry& failure : ledger.failures) {
    require(layout.holds(failure.position) && failure.effort >= 0 && failure.effort < 64,
            "a failed try is out of range");
  }
}

// One call at a time runs, on all of its threads.
class PacketCore {
 public:
  PacketCore(const py::object& layout, const Array<Sample32>& preamble,
             const Array<float>& slot_gains, const TreeCode& code, const ColumnBank& bank,
             int threads)
      : kernels_(layout_of(layout, preamble, slot_gains, code, bank), code, threads) {
    ledger_.searched_at.fill(HUGE_VAL);
  }

  py::tuple peel(const py::object& residual, const std::vector<SearchFields>& given,
                 double seconds) {
    const ResidualArrays arrays(layout_, residual);
    require(!given.empty(), "there must be an effort");
    Efforts efforts;
    for (const SearchFields& fields : given) efforts.push_back(effort_of(fields));
    const Departures out = in_turn([&] {
      // A step that throws leaves no packets outside the window behind.
      Ledger ledger = std::exchange(ledger_, {{}, {}, {}, ledger_.searched_at});
      Departures left = massiveura::peel(kernels_, efforts, arrays.view, ledger, seconds);
      ledger_ = std::move(ledger);
      return left;
    });
    const py::ssize_t count = out.odds.size();
    return py::make_tuple(
        to_array(out.positions), to_array(out.carriers), to_array(out.drifts), to_array(out.odds),
        to_array(out.powers), to_array(out.channels.data(), {count, layout_.antennas}),
        to_array(out.columns.data(), {count, layout_.slots()}), to_array(out.index_errors),
        flat(out.undecoded), flat(out.refusals), out.is_hurried);
  }

  py::tuple copy_ledger() {
    const Ledger ledger = in_turn([&] { return ledger_; });
    return py::make_tuple(fields_of(layout_, ledger.packets), flat(ledger.candidates),
                          flat(ledger.failures), to_array(ledger.searched_at.data(), {kOpenTiles}),
                          ledger.credit);
  }

  void set_ledger(const PacketTable& packets, const Array<double>& candidates,
                  const Array<double>& failures, const std::array<double, kOpenTiles>& searched_at,
                  double credit) {
    const Ledger ledger{packets_of(layout_, packets), rows_of<PreambleCandidate>(candidates),
                        rows_of<FailedTry>(failures), searched_at, credit};
    check(layout_, ledger);
    in_turn([&] { ledger_ = ledger; });
  }

  void whiten(const py::object& residual, const Array<int>& blocks) {
    const ResidualArrays arrays(layout_, residual);
    const std::vector<int> stale = to_vector(blocks);
    int last = -1;
    for (const int block : stale) {
      require(block > last && block < layout_.blocks(), "blocks must ascend within the window");
      last = block;
    }
    in_turn([&] { kernels_.whiten(arrays.view, stale); });
  }

  Array<double> find_preambles(const py::object& residual, const Array<int>& starts) {
    const ResidualArrays arrays(layout_, residual);
    const std::vector<int> tiles = to_vector(starts);
    require(tiles.size() <= 64, "there are too many tiles");
    for (const int start : tiles) {
      require(start >= layout_.search_lead && start < layout_.window && start % kPiece == 0,
              "a tile is out of range");
    }
    return flat(in_turn([&] { return kernels_.find_preambles(arrays.view, tiles); }));
  }

  py::tuple demodulate(const py::object& residual, const Array<double>& positions,
                       const Array<double>& carriers, const SearchFields& rules) {
    const ResidualArrays arrays(layout_, residual);
    const std::vector<PacketPlace> places = places_of(layout_, positions, carriers);
    const auto all =
        in_turn([&] { return kernels_.demodulate(arrays.view, places, effort_of(rules)); });
    return py::make_tuple(
        stacked<double>(all, [](const auto& each) { return each.place.position; }),
        stacked<double>(all, [](const auto& each) { return each.place.carrier; }),
        stacked<double>(all, &DecodedPacket::metric),
        stacked<int>(all, &DecodedPacket::columns, {layout_.slots()}),
        stacked<double>(all, &DecodedPacket::index_error),
        stacked<double>(all, &DecodedPacket::strength),
        stacked<double>(all, &DecodedPacket::worst_slot));
  }

  py::tuple cancel(const py::object& residual, const PacketTable& table, double least_odds) {
    const ResidualArrays arrays(layout_, residual);
    std::vector<Packet> packets = packets_of(layout_, table);
    std::vector<Packet*> all;
    for (Packet& packet : packets) all.push_back(&packet);
    const std::vector<PacketFit> fits =
        in_turn([&] { return kernels_.cancel(arrays.view, all, least_odds); });
    const py::ssize_t antennas = layout_.antennas, pieces = layout_.pieces();
    std::vector<SlotSums> sums;
    for (const PacketFit& fit : fits) sums.insert(sums.end(), fit.slots.begin(), fit.slots.end());
    const auto by_slot = [&](auto array) { return array.attr("reshape")(-1, 1 + layout_.slots()); };
    return py::make_tuple(stacked<Sample32>(fits, &PacketFit::terms, {kTaps, kTimeTerms, antennas}),
                          stacked<Sample32>(fits, &PacketFit::channel, {antennas}),
                          stacked<double>(fits, &PacketFit::power),
                          stacked<double>(fits, &PacketFit::expected, {pieces}),
                          stacked<Sample64>(fits, &PacketFit::surplus, {pieces, kSurplusTaps}),
                          by_slot(stacked<double>(sums, &SlotSums::promised)),
                          by_slot(stacked<Sample64>(sums, &SlotSums::heard)),
                          by_slot(stacked<double>(sums, &SlotSums::scatter)),
                          stacked<double>(fits, keying_of, {4}),
                          stacked<double>(fits, &PacketFit::odds));
  }

 private:
  // Lets go of the interpreter, and then waits for other callers.
  template <typename Work>
  std::invoke_result_t<Work> in_turn(Work work) {
    const py::gil_scoped_release unlocked;
    const std::lock_guard<std::mutex> lock(mutex_);
    return work();
  }

  std::mutex mutex_;
  PacketKernels kernels_;
  const PacketLayout& layout_ = kernels_.layout();
  Ledger ledger_;
};

}  // namespace

void bind_packets(py::module_& module) {
  py::class_<PacketCore>(module, "PacketCore")
      .def(py::init<const py::object&, const Array<Sample32>&, const Array<float>&, const TreeCode&,
                    const ColumnBank&, int>(),
           py::keep_alive<1, 5>(), py::keep_alive<1, 6>())
      .def("peel", by_reference(&PacketCore::peel))
      .def("copy_ledger", by_reference(&PacketCore::copy_ledger))
      .def("set_ledger", by_reference(&PacketCore::set_ledger))
      .def("whiten", by_reference(&PacketCore::whiten))
      .def("find_preambles", by_reference(&PacketCore::find_preambles))
      .def("demodulate", by_reference(&PacketCore::demodulate))
      .def("cancel", by_reference(&PacketCore::cancel));
}

}  // namespace massiveura::bindings
