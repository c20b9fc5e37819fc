#pragma once

#include <fmt/format.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <condition_variable>
#include <deque>
#include <filesystem>
#include <functional>
#include <future>
#include <list>
#include <map>
#include <memory>
#include <mutex>
#include <nlohmann/json.hpp>
#include <optional>
#include <random>
#include <set>
#include <span>
#include <sstream>
#include <string>
#include <thread>
#include <tl/expected.hpp>
#include <unordered_map>
#include <variant>
#include <vector>

/// It is never called. It has the JSON library's parser and printer instantiated once, for all folders.
inline std::string precompiled_json(std::string_view text) {
  return nlohmann::json::parse(text).dump() + nlohmann::ordered_json::parse(text).dump();
}
