// The coherent path search, and the payloads of the paths that it finds.
#include "air/payloads.h"
#include "arrays.h"
#include "coherent/path_search.h"

namespace massiveura::bindings {
namespace {

// Keeps the array that a bank reads from.
struct StoredBank : ColumnBank {
  explicit StoredBank(const Array<Sample32>& columns)
      : ColumnBank(columns.data(), columns.shape(0), columns.shape(1)), array(columns) {}
  Array<Sample32> array;
};

std::shared_ptr<ColumnBank> stored_bank(const Array<Sample32>& columns) {
  require(columns.ndim() == 2, "columns must have shape (size, length)");
  return std::make_shared<StoredBank>(columns);
}

std::shared_ptr<ColumnBank> dft_bank(const Array<int>& rows, const Array<Sample32>& mask,
                                     int size) {
  return std::make_shared<ColumnBank>(to_vector(rows), to_vector(mask), size);
}

py::tuple run(PathSearch& search, const Array<Sample32>& slots, const Array<float>& gains,
              const Array<float>& hypotheses, int width, float margin,
              const std::vector<Array<int>>& shortlists,
              const std::optional<Array<Sample32>>& pilot, float pilot_gain, float pilot_lead,
              bool one_user, float crowd_share) {
  require(slots.ndim() == 3, "slots must have shape (slots, slot length, antennas)");
  require(hypotheses.ndim() == 2 && hypotheses.shape(1) == 5, "a hypothesis has five numbers");
  const py::ssize_t antennas = slots.shape(2);
  SearchRequest request{data_of(slots, {search.slots(), search.slot_length(), antennas}, "slots"),
                        static_cast<int>(antennas),
                        to_vector(gains),
                        {},
                        width,
                        margin,
                        {},
                        pilot ? data_of(*pilot, {antennas}, "pilot") : nullptr,
                        pilot_gain,
                        pilot_lead,
                        one_user,
                        crowd_share};
  for (py::ssize_t i = 0; i < hypotheses.shape(0); ++i) {
    const float* row = hypotheses.data() + 5 * i;
    request.hypotheses.push_back({row[0], row[1], row[2], row[3], row[4]});
  }
  for (const Array<int>& shortlist : shortlists) request.shortlists.push_back(to_vector(shortlist));
  const std::vector<FoundPath> found = unlocked([&] { return search.run(request); });
  return py::make_tuple(stacked<int>(found, &FoundPath::columns, {search.slots()}),
                        stacked<float>(found, &FoundPath::metric),
                        stacked<float>(found, &FoundPath::turn));
}

py::list payloads(const TreeCode& code, const std::vector<std::uint64_t>& keys,
                  const Array<int>& columns) {
  require(columns.ndim() == 2 && columns.shape(1) == code.slots(), "a path has one column a slot");
  py::list all;
  for (py::ssize_t i = 0; i < columns.shape(0); ++i) {
    all.append(py::bytes(payload_of(code, keys, columns.data(i))));
  }
  return all;
}

}  // namespace

void bind_path_search(py::module_& module) {
  py::class_<ColumnBank, std::shared_ptr<ColumnBank>>(module, "ColumnBank");
  module.def("stored_bank", &stored_bank);
  module.def("payloads", &payloads);
  module.def("dft_bank", &dft_bank);
  py::class_<PathSearch>(module, "PathSearch")
      .def(py::init<const TreeCode&, const ColumnBank&, int>(), py::keep_alive<1, 2>(),
           py::keep_alive<1, 3>())
      .def("run", &run);
}

}  // namespace massiveura::bindings
