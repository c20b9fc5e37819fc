#include "device/profile/profile.hpp"

#include <algorithm>
#include <array>

#include "util/text.hpp"

namespace io2mqtt {
inline namespace device {
namespace {

template <class T, class Predicate>
const T* first_where(const std::vector<T>& items, Predicate matches) {
  const auto found = std::find_if(items.begin(), items.end(), matches);
  return found == items.end() ? nullptr : &*found;
}

}  // namespace

uint16_t Point::width() const {
  switch (type) {
    case Type::u32:
    case Type::i32:
    case Type::bcd32:
    case Type::f32: return 2;
    case Type::u64:
    case Type::i64:
    case Type::f64: return 4;
    case Type::hex:
    case Type::string: return length;
    default: return 1;
  }
}

const Point* Profile::find(std::string_view name) const {
  return first_where(points, [&](const Point& point) { return point.name == name; });
}

const Profile* Catalog::by_model(std::string_view model) const {
  const Profile* exact =
      first_where(profiles, [&](const Profile& profile) { return equal_ignoring_case(profile.model, model); });
  // NKWOD's labels and manuals put the series before the model: "LW N7222".
  if (exact != nullptr || !equal_ignoring_case(model.substr(0, 2), "LW")) return exact;
  model.remove_prefix(std::min(model.find_first_not_of(" -_", 2), model.size()));
  return first_where(profiles, [&](const Profile& profile) {
    return !profile.identity.empty() && equal_ignoring_case(profile.model, model);
  });
}

const Profile* Catalog::by_identity(std::string_view name) const {
  return first_where(profiles, [&](const Profile& profile) {
    return !profile.identity.empty() && equal_ignoring_case(profile.identity, name);
  });
}

}  // namespace device
}  // namespace io2mqtt
