#include "device/profile/derived.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "config/sections/rules.hpp"
#include "config/sections/sections.hpp"
#include "util/text.hpp"

namespace io2mqtt::config {
namespace {

constexpr size_t kMostDerived = 500;
constexpr size_t kMostTerms = 500;
constexpr int64_t kLongestWaitS = int64_t{30} * 86400;

/// The key that names the sources. Nothing unless there is exactly one.
std::optional<Formula::Type> read_formula_type(Section& section) {
  std::optional<Formula::Type> type;
  bool has_slip = false;
  for (size_t index = 0; index < kFormulaNames.size(); ++index) {
    const Field field = section[kFormulaNames.at(index)];
    has_slip = has_slip || section.has_slip_for(kFormulaNames.at(index));
    if (field && type) {
      field.key_mistake(fmt::format(R"(this point is a "{}" already; give each formula a point of its own, and name )"
                                    "one as the source of the other",
                                    formula_name(*type)));
    } else if (field) {
      type = static_cast<Formula::Type>(index);
    }
  }
  if (!type && section && !has_slip) {
    section.field().mistake(fmt::format(R"(nothing says how it is worked out; add one of "{}", as in "rate": "count1")",
                                        fmt::join(kFormulaNames, R"(", ")")));
  }
  return type;
}

/// The fields that name the sources, in the order of Formula::sources.
std::vector<Field> source_fields(const Field& entry, Formula::Type type) {
  const Field field = Section(entry)[formula_name(type)];
  return type == Formula::Type::sum ? field.items(kMostTerms) : std::vector{field};
}

void read_sources(Section& section, Formula& formula) {
  const bool is_sum = formula.type == Formula::Type::sum;
  for (const Field& field : source_fields(section.field(), formula.type)) {
    if (field.is(Node::Type::number)) {
      field.mistake(formula.type == Formula::Type::threshold
                        ? R"(must name the point to watch; the limit goes into "above" or "below")"
                        : "must name a point of this module, not be a number");
      continue;
    }
    std::string name = field.filled_text().value_or("");
    // The minus sign and the dash of text that was pasted, and the wide one of Chinese keyboards.
    for (const std::string_view minus : {"\u2212", "\u2013", "\uff0d"}) {
      if (name.starts_with(minus)) name.replace(0, minus.size(), "-");
    }
    const bool is_subtracted = is_sum && name.starts_with('-');
    if (name.find('/') != std::string::npos) {
      field.mistake("a derived point is worked out from its own module; name one of its points");
    }
    formula.sources.push_back({name.substr(is_subtracted ? 1 : 0), is_subtracted});
  }
  if (const Field sum = section["sum"]; is_sum && sum.is(Node::Type::array) && sum.items(SIZE_MAX).empty()) {
    sum.mistake(R"(the list is empty; name the points, as in ["main", "-flat1"])");
  }
}

Limit read_limit(Section& section) {
  const Field above = section["above"];
  const Field below = section["below"];
  if (above) below.refuse(R"(a threshold has "above" or "below"; for both, add a second derived point)");
  if (!above && !below && !section.has_slip_for("above") && !section.has_slip_for("below")) {
    section.field().mistake(R"(the limit is missing; add "above" or "below")");
  }
  return {read_between(above ? above : below, -kLargestFactor, kLargestFactor).value_or(0), static_cast<bool>(above),
          read_between(section["hysteresis"], 0, kLargestFactor).value_or(0)};
}

Formula read_formula(Section& section, Formula::Type type) {
  Formula formula{type};
  read_sources(section, formula);
  const auto refuse = [&](std::initializer_list<std::string_view> keys, std::string_view what) {
    for (const std::string_view key : keys) section[key].refuse(fmt::format("only {} has this; take it out", what));
  };
  if (type == Formula::Type::rate) {
    formula.per = kPerLengths.at(section.required("per", R"("min")").choice<size_t>(kPerNames).value_or(0));
    set_from(formula.zero_after, section["zero_after_s"].whole(1, kLongestWaitS));
  } else {
    refuse({"per", "zero_after_s"}, R"(a "rate")");
  }
  if (type == Formula::Type::threshold) {
    formula.limit = read_limit(section);
  } else {
    refuse({"above", "below", "hysteresis"}, R"(a "threshold")");
  }
  if (formula.is_alarm()) {
    set_from(formula.delay, read_seconds(section["for_s"], 0, kLongestWaitS));
  } else {
    refuse({"for_s"}, R"(a "threshold" or a "missing")");
  }
  return formula;
}

/// Holds the derived points against their sources, each after those that it is worked out from.
class SourceCheck {
 public:
  SourceCheck(const PossiblePoints& possible, const ModuleSpec& spec) : possible_(possible), spec_(spec) {}

  void check(const Field& entry) {
    const DerivedSpec& derived = spec_.derived.at(entry.key());
    const std::vector<Field> fields = source_fields(entry, derived.formula.type);
    std::vector<Point> sources;
    for (size_t index = 0; index < fields.size(); ++index) {
      auto source = find(fields[index], derived.formula.sources[index].point, derived.formula);
      if (source) sources.push_back(std::move(*source));
    }
    if (sources.size() < fields.size()) return;
    std::vector<const Point*> terms;
    for (const Point& source : sources) {
      const Point& first = *std::ranges::min_element(sources, {}, [](const Point& one) { return one.unit.empty(); });
      if (!source.unit.empty() && source.unit != first.unit) {
        fields[terms.size()].mistake(fmt::format("{} is in {}, and {} in {}; give both the same unit", source.name,
                                                 quote(source.unit), first.name, quote(first.unit)));
      }
      terms.push_back(&source);
    }
    const Point point = derived_point(entry.key(), derived.formula, terms);
    Section section(entry);
    for (const OptionMistake& wrong : mistakes_when_applied(point, derived.options)) {
      section[wrong.key].mistake(wrong.message);
    }
    checked_.emplace(point.name, with_options(point, derived.options));
  }

 private:
  /// The source needs to fit only as one of the points that may have its name. Nothing after a mistake.
  std::optional<Point> find(const Field& field, const std::string& name, const Formula& formula) const {
    std::vector<Point> candidates;
    if (spec_.derived.contains(name)) {
      const auto checked = checked_.find(name);
      if (checked == checked_.end()) return std::nullopt;
      candidates.push_back(checked->second);
    } else {
      candidates = possible_.named(name);
    }
    if (candidates.empty()) {
      std::vector<std::string> derived;
      for (const auto& one : spec_.derived) derived.push_back(one.first);
      field.mistake(fmt::format("{}: {}", quote(name), possible_.unknown_mistake(name, std::move(derived))));
      return std::nullopt;
    }
    const auto fits = std::ranges::find_if(candidates, [&](const Point& one) { return !source_mistake(formula, one); });
    if (fits == candidates.end()) {
      field.mistake(source_mistake(formula, candidates.front()).value_or(""));
      return std::nullopt;
    }
    const auto options = spec_.points.find(name);
    return options == spec_.points.end() ? *fits : with_options(*fits, options->second);
  }

  const PossiblePoints& possible_;
  const ModuleSpec& spec_;
  std::map<std::string, Point> checked_;
};

}  // namespace

void read_derived(const Field& field, const PossiblePoints& possible, ModuleSpec& spec) {
  const std::vector<Field> entries = field.members();
  if (entries.size() > kMostDerived) {
    return field.mistake(fmt::format("has {} entries, and the limit is {}", entries.size(), kMostDerived));
  }
  std::map<std::string, Field> sound;
  for (const Field& entry : entries) {
    const size_t before = field.mistakes();
    const std::string& name = entry.key();
    Section section(entry);
    DerivedSpec& derived = spec.derived[name];
    const auto type = read_formula_type(section);
    if (!type) {
      // What the other keys may be depends on the formula.
      if (field.mistakes() == before) section.refuse_other_keys();
      continue;
    }
    derived = {read_formula(section, *type), read_display_options(section)};
    section.refuse_other_keys();
    if (field.mistakes() == before) sound.emplace(name, entry);
  }

  const DerivedOrder order = order_of(spec.derived);
  for (const auto& [name, circle] : order.circles) {
    Section(field)[name].mistake(fmt::format("is worked out from itself: {}; let one of them take a point that is read",
                                             fmt::join(circle, " from ")));
  }
  SourceCheck sources(possible, spec);
  for (const std::string& name : order.names) {
    if (const auto entry = sound.find(name); entry != sound.end()) sources.check(entry->second);
  }
}

}  // namespace io2mqtt::config
