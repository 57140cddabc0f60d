// The list of messages that a frame is believed to hold.
// The reference, which explains it, is massiveura/receivers/covariance/stitcher.py.
#pragma once

#include <map>

#include "verdict.h"

namespace massiveura {

class Stitcher {
 public:
  // The code and the beliefs must outlive this.
  Stitcher(const TreeCode& code, Beliefs& beliefs);

  // Searches for messages and holds the convincing ones. Returns how many were never held before.
  int extend(int max_paths);
  // Judges every held message again, and releases those that no longer convince.
  void review();

  const std::vector<Message>& messages() const { return messages_; }
  // The log odds of a held message when it was first found.
  double first_odds(const Message& message) const { return first_odds_.at(message.path); }

 private:
  std::vector<Message> judge_all(const std::vector<Path>& paths, bool held);
  void hold(const Message& message);
  void hold_only(std::vector<Message> messages);
  double users() const;
  double bar() const;

  const TreeCode& code_;
  Beliefs& beliefs_;
  std::vector<Judge> judges_;
  std::vector<Message> messages_;
  std::map<Path, double> first_odds_;
};

}  // namespace massiveura
