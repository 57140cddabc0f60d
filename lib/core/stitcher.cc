#include "stitcher.h"

#include <cmath>
#include <set>

#include "require.h"

namespace massiveura {
namespace {

constexpr double kSettledOdds = 6;

}  // namespace

Stitcher::Stitcher(const TreeCode& code, Beliefs& beliefs)
    : code_(code), beliefs_(beliefs), judges_(beliefs.pool().size(), Judge(code, beliefs)) {
  require(beliefs.size() == 1 << code.section_bits &&
              beliefs.slots.size() == static_cast<std::size_t>(code.slots()),
          "the beliefs must have the slots and the columns of the code");
}

double Stitcher::users() const { return std::max(messages_.size() + beliefs_.users(), 1.0); }

double Stitcher::bar() const {
  const double crowd = std::min(std::log(std::max(beliefs_.users(), 1.0)) - 3, 2.0);
  return crowd - (code_.message_bits > code_.section_bits ? 5.0 / code_.slots() : 0);
}

void Stitcher::hold(const Message& message) {
  const float power = message.power, spread = power * message.spread;
  for (int slot = 0; slot < code_.slots(); ++slot) {
    ColumnEvidence& evidence = beliefs_.slots[slot].evidence;
    evidence.held[message.path[slot]] += power;
    evidence.held_variance[message.path[slot]] += spread * spread;
  }
  messages_.push_back(message);
}

void Stitcher::hold_only(std::vector<Message> messages) {
  for (const Message& message : messages_) {
    for (int slot = 0; slot < code_.slots(); ++slot) {
      ColumnEvidence& evidence = beliefs_.slots[slot].evidence;
      evidence.held[message.path[slot]] = evidence.held_variance[message.path[slot]] = 0;
    }
  }
  messages_.clear();
  for (const Message& message : messages) hold(message);
}

std::vector<Message> Stitcher::judge_all(const std::vector<Path>& paths, bool held) {
  std::vector<Message> verdicts(paths.size());
  const double users = this->users();
  beliefs_.pool().run(paths.size(), [&](int i, int worker) {
    verdicts[i] = judges_[worker].judge(paths[i], users, held ? &messages_[i] : nullptr);
  });
  return verdicts;
}

int Stitcher::extend(int max_paths) {
  require(max_paths >= 1, "max_paths must be at least 1");
  std::vector<Message> settled;
  std::set<Path> candidates;
  for (const Message& message : messages_) {
    if (message.log_odds >= kSettledOdds) {
      settled.push_back(message);
    } else {
      candidates.insert(message.path);
    }
  }
  hold_only(settled);
  if (!candidates.empty() || beliefs_.prior().levels.empty()) beliefs_.weigh();
  for (Path& path : search_tree(code_, beliefs_, max_paths)) candidates.insert(std::move(path));
  for (const Message& message : messages_) candidates.erase(message.path);

  std::vector<Message> verdicts = judge_all({candidates.begin(), candidates.end()}, false);
  std::stable_sort(verdicts.begin(), verdicts.end(),
                   [](const Message& a, const Message& b) { return a.score > b.score; });
  const double users = this->users(), bar = this->bar();
  int added = 0;
  for (const Message& first_verdict : verdicts) {
    if (first_verdict.log_odds < bar) continue;
    const Message verdict = judges_[0].judge(first_verdict.path, users);
    if (verdict.log_odds < bar) continue;
    hold(verdict);
    added += first_odds_.emplace(verdict.path, verdict.log_odds).second;
  }
  return added;
}

void Stitcher::review() {
  std::vector<Path> paths;
  for (const Message& message : messages_) paths.push_back(message.path);
  std::vector<Message> verdicts = judge_all(paths, true);
  const double bar = this->bar();
  verdicts.erase(std::remove_if(verdicts.begin(), verdicts.end(),
                                [&](const Message& verdict) { return verdict.log_odds < bar; }),
                 verdicts.end());
  hold_only(std::move(verdicts));
}

}  // namespace massiveura
