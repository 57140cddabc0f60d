// The steps of the list receiver, with the methods of receivers/covariance/steps.py.
// Soft output, beliefs and models cross into Python as opaque values, which nothing changes.
#include "arrays.h"
#include "covariance/path_metric.h"
#include "detectors/covariance_fit.h"

namespace massiveura::bindings {
namespace {

using Held = std::tuple<Array<int>, Array<float>, Array<float>>;  // paths, powers, spreads
using Soft = std::shared_ptr<SoftOutput>;

HeldUsers to_users(const Held& held, int slots, int size) {
  std::vector<Path> paths = to_paths(std::get<0>(held), slots, size);
  const Dimensions shape{static_cast<py::ssize_t>(paths.size())};
  const float* power = data_of(std::get<1>(held), shape, "powers");
  const float* spread = data_of(std::get<2>(held), shape, "spreads");
  HeldUsers users;
  for (Path& path : paths) {
    require(*power >= 0 && *power <= 2 * rules::kMostEvidence && *spread >= 0 && *spread <= 1,
            "a held power or its spread is out of range");
    users.push_back({std::move(path), *power++, *spread++});
  }
  return users;
}

// The fields of ScoredPaths.
py::tuple from_scored(const std::vector<ScoredPath>& all, int slots) {
  return py::make_tuple(stacked<int>(all, [](const auto& each) { return each.user.path; }, {slots}),
                        stacked<double>(all, [](const auto& each) { return each.user.power; }),
                        stacked<double>(all, [](const auto& each) { return each.user.spread; }),
                        stacked<double>(all, &ScoredPath::log_odds),
                        stacked<double>(all, &ScoredPath::evidence));
}

void check_shape(const SoftOutput& soft, int slots, int size) {
  require(static_cast<int>(soft.slots.size()) == slots && soft.size() == size,
          "the soft output is of another scheme");
}

void check_shape(const CovarianceModels& models, const CovarianceFitter& fitter) {
  const std::size_t padded = round_up(fitter.size(), kMaxLanes);
  const auto fits = [&](const SlotModel& model) {
    return model.powers.empty() || model.powers.size() == padded;
  };
  require(static_cast<int>(models.slots.size()) == fitter.slots() &&
              std::all_of(models.slots.begin(), models.slots.end(), fits),
          "the models are of another scheme");
}

// Its threads serve one call at a time.
class ListSteps {
 public:
  ListSteps(const TreeCode& code, std::optional<double> user_power, int threads)
      : code_(code), slots_(code.slots()), size_(1 << code.section_bits), pool_(threads) {
    require(is_positive(user_power.value_or(1)), "user_power must be positive and finite");
    if (user_power) first_prior_.user_power = bounded_evidence(*user_power);
  }

  std::unique_ptr<CovarianceFitter> fitter(const Codebook& book, const Array<Sample32>& covariances,
                                           const std::vector<double>& slot_powers, int antennas) {
    const std::ptrdiff_t length = book.length();
    const auto* data = data_of(covariances, {slots_, length, length}, "covariances");
    const py::gil_scoped_release release;
    std::vector<Sample> samples(slots_);
    pool_.run(slots_,
              [&](int slot, int) { samples[slot] = Sample(book, data + slot * length * length); });
    return std::make_unique<CovarianceFitter>(book, std::move(samples), slot_powers, antennas,
                                              pool_);
  }

  Soft soft_output(const Array<float>& energies, const Array<float>& interferences,
                   const Array<double>& typical_interferences,
                   const Array<double>& antenna_counts) {
    const float* energy = data_of(energies, {slots_, size_}, "energy");
    const float* interference = data_of(interferences, {slots_, size_}, "interference");
    const double* typical = data_of(typical_interferences, {slots_}, "typical");
    const double* antennas = data_of(antenna_counts, {slots_}, "antennas");
    const py::gil_scoped_release release;
    SoftOutput soft{std::vector<SlotOutput>(slots_)};
    pool_.run(slots_, [&](int slot, int) {
      SlotOutput output(size_);
      if (antennas[slot] != 0) {
        require(antennas[slot] >= 1e-3 && antennas[slot] <= 1e6, "antennas is out of range");
        for (int k = 0; k < size_; ++k) {
          output.energy[k] = bounded_evidence(energy[slot * size_ + k]);
          output.interference[k] = bounded_evidence(interference[slot * size_ + k]);
        }
        output = calibrated(std::move(output), typical[slot], antennas[slot], {{}, slot, size_});
      }
      soft.slots[slot] = std::move(output);
    });
    return std::make_shared<SoftOutput>(std::move(soft));
  }

  py::tuple soft_arrays(const SoftOutput& soft) const {
    check_shape(soft, slots_, size_);
    const auto columns = [&](Aligned<float> SlotOutput::*field) {
      Array<float> array(Dimensions{slots_, size_});
      float* out = array.mutable_data();
      for (const SlotOutput& slot : soft.slots) out = std::copy_n((slot.*field).data(), size_, out);
      return array;
    };
    const auto counted = [](const SlotOutput& slot) { return slot.erased ? 0 : slot.antennas; };
    return py::make_tuple(columns(&SlotOutput::energy), columns(&SlotOutput::interference),
                          stacked<double>(soft.slots, &SlotOutput::typical_interference),
                          stacked<double>(soft.slots, counted));
  }

  Beliefs learn(const Soft& soft, const Held& held, const Beliefs* earlier) {
    require(soft != nullptr, "there must be soft output");
    const HeldUsers users = checked(*soft, held);
    const py::gil_scoped_release release;
    return massiveura::learn(soft, users, earlier ? earlier->prior : first_prior_, pool_);
  }

  Array<int> search(const Beliefs& beliefs, int max_paths) {
    check_shape(*beliefs.soft, slots_, size_);
    require(max_paths >= 1, "max_paths must be at least 1");
    const auto paths = unlocked([&] { return search_tree(code_, beliefs, max_paths, pool_); });
    return stacked<int>(paths, [](const Path& path) { return path; }, {slots_});
  }

  Array<int> search_activity(const Array<float>& probabilities, double share, double users,
                             int max_paths) {
    const float* rows = data_of(probabilities, {slots_, size_}, "activity");
    const auto is_probability = [](float value) { return value >= 0 && value <= 1; };
    require(std::all_of(rows, rows + probabilities.size(), is_probability) && share >= 1e-15 &&
                share <= 1 && users >= 0 && users <= 1e9 && max_paths >= 1,
            "the activity, its share, the users or max_paths are out of range");
    Activity activity{{}, share, users};
    for (int slot = 0; slot < slots_; ++slot) activity.slots.push_back(rows + slot * size_);
    const auto paths = unlocked([&] { return search_tree(code_, activity, max_paths, pool_); });
    return stacked<int>(paths, [](const Path& path) { return path; }, {slots_});
  }

  py::tuple rescore(const Beliefs& beliefs, const Held& held, double users) {
    const HeldUsers own = checked(*beliefs.soft, held);
    return from_scored(
        unlocked([&] { return massiveura::rescore(code_, beliefs, own, users, pool_); }), slots_);
  }

  py::tuple admit(const Beliefs& beliefs, const Held& held, const Array<int>& candidates,
                  double users, double bar) {
    const HeldUsers others = checked(*beliefs.soft, held);
    const std::vector<Path> paths = to_paths(candidates, slots_, size_);
    const auto run = [&] {
      return massiveura::admit(code_, beliefs, others, paths, users, bar, pool_);
    };
    return from_scored(unlocked(run), slots_);
  }

 private:
  HeldUsers checked(const SoftOutput& soft, const Held& held) const {
    check_shape(soft, slots_, size_);
    return to_users(held, slots_, size_);
  }

  const TreeCode code_;
  const int slots_, size_;
  ThreadPool pool_;
  PowerPrior first_prior_;
};

Soft measure(CovarianceFitter& fitter, const CovarianceModels& models, const Held& held) {
  check_shape(models, fitter);
  const HeldUsers users = to_users(held, fitter.slots(), fitter.size());
  const py::gil_scoped_release release;
  return std::make_shared<SoftOutput>(fitter.measure(models, users));
}

CovarianceModels move(const CovarianceFitter& fitter, const CovarianceModels& models,
                      const Beliefs& beliefs, const Held& held) {
  check_shape(models, fitter);
  check_shape(*beliefs.soft, fitter.slots(), fitter.size());
  const HeldUsers users = to_users(held, fitter.slots(), fitter.size());
  const py::gil_scoped_release release;
  return fitter.move(models, beliefs, users);
}

}  // namespace

void bind_list_receiver(py::module_& module) {
  py::class_<TreeCode>(module, "TreeCode")
      .def(py::init([](int section_bits, const Array<int>& parity_bits,
                       const Array<std::uint32_t>& generator) {
        return TreeCode(section_bits, to_vector(parity_bits), to_vector(generator));
      }));
  py::class_<SoftOutput, Soft>(module, "SoftOutput");
  py::class_<Beliefs>(module, "Beliefs")
      .def("users", [](const Beliefs& beliefs, double nats, double power) {
        return beliefs.users(nats, power);
      });
  py::class_<CovarianceModels>(module, "CovarianceModels")
      .def_property_readonly("change", [](const CovarianceModels& all) { return all.change; });
  py::class_<CovarianceFitter>(module, "CovarianceFitter")
      .def("white", [](const CovarianceFitter& fitter) { return fitter.white(); })
      .def("measure", &measure)
      .def("move", &move)
      .def("noise_variance", [](const CovarianceFitter& fitter, const CovarianceModels& models) {
        check_shape(models, fitter);
        return fitter.noise_variance(models);
      });
  py::class_<ListSteps>(module, "ListSteps")
      .def(py::init<const TreeCode&, std::optional<double>, int>())
      .def("fitter", by_reference(&ListSteps::fitter), py::keep_alive<0, 1>(),
           py::keep_alive<0, 2>())
      .def("soft_output", by_reference(&ListSteps::soft_output))
      .def("soft_arrays",
           [](const ListSteps& steps, const SoftOutput& soft) { return steps.soft_arrays(soft); })
      .def("learn", by_reference(&ListSteps::learn))
      .def("search", by_reference(&ListSteps::search))
      .def("search_activity", by_reference(&ListSteps::search_activity))
      .def("rescore", by_reference(&ListSteps::rescore))
      .def("admit", by_reference(&ListSteps::admit));
}

}  // namespace massiveura::bindings
