#include "import/yaml.hpp"

#include <fmt/core.h>
#include <yaml-cpp/eventhandler.h>
#include <yaml-cpp/exceptions.h>
#include <yaml-cpp/parser.h>

#include <algorithm>
#include <map>
#include <sstream>

#include "config/syntax/encoding.hpp"
#include "util/text.hpp"

namespace io2mqtt::importer {
namespace {

/// A long text counts as several values, so that aliases of it cannot fill the memory.
constexpr size_t kBytesPerValue = 64;
/// Far more than comments and templates leave open.
constexpr size_t kMostOpenBrackets = 1000;

uint32_t line_at(std::string_view text, size_t offset) {
  return static_cast<uint32_t>(std::count(text.begin(), text.begin() + offset, '\n')) + 1;
}

std::string too_deep() { return fmt::format("this is nested deeper than {} levels, the limit", kMaxYamlDepth); }

/// UTF-8 without a byte-order mark, in which every line ends with a line feed.
std::string yaml_text(const std::string& file, std::string_view bytes) {
  const auto decoded = config::unmarked_text(bytes);
  if (!decoded) throw Refused({file}, decoded.error());
  std::string text;
  char previous = 0;
  for (const char byte : *decoded) {
    if (byte != '\n' || previous != '\r') text += byte == '\r' ? '\n' : byte;
    previous = byte;
    // Text that is copied from a web page has no-break spaces, which YAML does not take for indentation.
    if (text.ends_with("\u00A0")) text.replace(text.size() - 2, 2, " ");
  }
  // DOS editors mark the end of a file with Ctrl-Z.
  if (text.ends_with('\x1A')) text.pop_back();
  // yaml-cpp would take some of these for the end of the file, or for a sign of another encoding.
  const auto control = std::find_if(text.begin(), text.end(), [](char byte) {
    return static_cast<unsigned char>(byte) < ' ' && byte != '\n' && byte != '\t';
  });
  if (control != text.end()) {
    throw Refused({file, line_at(text, control - text.begin())},
                  "this holds a control character, so the file is damaged or not text; save it as UTF-8");
  }
  if (const auto at = find_invalid_utf8(text)) {
    throw Refused({file, line_at(text, *at)},
                  "this is not UTF-8 but another encoding, such as GBK or Windows-1252; save the file as UTF-8, "
                  "or convert it with: iconv -f ENCODING -t UTF-8");
  }
  return text;
}

/// yaml-cpp names the token that it did not expect, which is seldom the cause.
Refused syntax_error(const std::string& file, std::string_view text, uint32_t line, std::string_view message) {
  const std::string lines = "\n" + std::string(text);
  if (const size_t fence = lines.find("\n```"); fence != std::string::npos) {
    return {{file, line_at(text, fence)}, "this ``` is no part of the YAML; take out both such lines"};
  }
  for (size_t start = 0; start < text.size(); start = lines.find('\n', start + 1)) {
    const size_t first = text.find_first_not_of(' ', start);
    if (first != std::string_view::npos && text[first] == '\t') {
      return {{file, line_at(text, first)}, "this line is indented with a tab, which YAML forbids; use spaces"};
    }
  }
  return {{file, line}, fmt::format("this is not YAML ({}); check the quotes and the indentation", message)};
}

/// yaml-cpp scans to the end of the outermost bracket before it reports any node, which would take long here.
void refuse_runs_of_brackets(const std::string& file, std::string_view text) {
  size_t open = 0;
  for (size_t at = 0; at < text.size(); ++at) {
    if ((text[at] == ']' || text[at] == '}') && open > 0) --open;
    if ((text[at] == '[' || text[at] == '{') && ++open > kMostOpenBrackets) {
      throw Refused({file, line_at(text, at)}, too_deep());
    }
  }
}

}  // namespace

class YamlTrees::Builder : public YAML::EventHandler {
 public:
  Builder(YamlTrees& trees, const std::string& file) : trees_(trees), file_(file) {}

  const YamlNode& root() { return root_ != nullptr ? *root_ : trees_.make(YamlNode::Type::null, {.file = &file_}); }

  void OnDocumentStart(const YAML::Mark& /*mark*/) override {}
  void OnDocumentEnd() override {}

  void OnNull(const YAML::Mark& mark, YAML::anchor_t anchor) override {
    finish(start(YamlNode::Type::null, mark, ""), anchor);
  }

  void OnScalar(const YAML::Mark& mark, const std::string& tag, YAML::anchor_t anchor,
                const std::string& value) override {
    YamlNode& node = start(YamlNode::Type::scalar, mark, tag);
    node.text = value;
    node.plain = tag == "?";
    node.values += value.size() / kBytesPerValue;
    finish(node, anchor);
  }

  void OnAlias(const YAML::Mark& mark, YAML::anchor_t anchor) override {
    const YamlNode here{.file = &file_, .line = line_of(mark)};
    if (++trees_.aliases_ > kMaxYamlAliases) {
      throw Refused(here.where(), fmt::format("there are more than {} aliases, the limit", kMaxYamlAliases));
    }
    const auto found = anchors_.find(anchor);
    if (found == anchors_.end()) throw Refused(here.where(), "this alias stands inside its own anchor; take it out");
    if (open_.size() + found->second->depth > kMaxYamlDepth) throw Refused(here.where(), too_deep());
    trees_.count_values(found->second->values, here);
    attach(*found->second);
  }

  void OnSequenceStart(const YAML::Mark& mark, const std::string& tag, YAML::anchor_t anchor,
                       YAML::EmitterStyle::value /*style*/) override {
    open(start(YamlNode::Type::list, mark, tag), anchor);
  }
  void OnSequenceEnd() override { close(); }

  void OnMapStart(const YAML::Mark& mark, const std::string& tag, YAML::anchor_t anchor,
                  YAML::EmitterStyle::value /*style*/) override {
    open(start(YamlNode::Type::map, mark, tag), anchor);
  }
  void OnMapEnd() override { close(); }

  static uint32_t line_of(const YAML::Mark& mark) { return static_cast<uint32_t>(std::max(mark.line + 1, 0)); }

 private:
  YamlNode& start(YamlNode::Type type, const YAML::Mark& mark, const std::string& tag) {
    YamlNode& node = trees_.make(type, {.file = &file_, .line = line_of(mark)});
    if (tag.size() > 1 && tag.starts_with('!')) node.tag = tag;
    return node;
  }

  void open(YamlNode& node, YAML::anchor_t anchor) {
    if (open_.size() == kMaxYamlDepth) throw Refused(node.where(), too_deep());
    open_.emplace_back(&node, anchor);
  }

  void close() {
    const auto [node, anchor] = open_.back();
    open_.pop_back();
    ++node->depth;
    finish(*node, anchor);
  }

  void finish(const YamlNode& node, YAML::anchor_t anchor) {
    trees_.count_values(node.children.empty() ? node.values : 1, node);
    if (anchor != YAML::NullAnchor) anchors_[anchor] = &node;
    attach(node);
  }

  void attach(const YamlNode& node) {
    if (open_.empty()) {
      if (root_ == nullptr || root_->type == YamlNode::Type::null) {
        root_ = &node;
      } else if (node.type != YamlNode::Type::null) {
        throw Refused(node.where(), "a second document starts here; check the indentation, or take out the --- above");
      }
      return;
    }
    YamlNode& parent = *open_.back().first;
    parent.children.push_back(&node);
    parent.values += node.values;
    parent.depth = std::max(parent.depth, node.depth);
  }

  YamlTrees& trees_;
  const std::string& file_;
  std::vector<std::pair<YamlNode*, YAML::anchor_t>> open_;
  std::map<YAML::anchor_t, const YamlNode*> anchors_;
  const YamlNode* root_ = nullptr;
};

const YamlNode& YamlTrees::parse(const std::string& file, std::string_view bytes) {
  bytes_ += bytes.size();
  if (bytes.size() > kMaxYamlFileBytes) {
    throw Refused({file}, "the file is larger than 1 MiB, the limit; split it, and import each part");
  }
  if (bytes_ > kMaxYamlBytes) throw Refused({file}, "with this file the YAML is larger than 4 MiB, the limit");
  if (files_.size() == kMaxYamlFiles) {
    throw Refused({file}, fmt::format("more than {} files are included, the limit", kMaxYamlFiles));
  }
  const std::string text = yaml_text(file, bytes);
  refuse_runs_of_brackets(file, text);
  Builder builder(*this, files_.emplace_back(file));
  try {
    std::istringstream stream(text);
    YAML::Parser parser(stream);
    // After a stray comma yaml-cpp finds empty documents without end.
    constexpr int kMostDocuments = 8;
    for (int documents = 0; parser.HandleNextDocument(builder); ++documents) {
      if (documents == kMostDocuments) throw Refused({file}, "this is not one YAML document; look for a stray comma");
    }
  } catch (const YAML::Exception& error) {
    throw syntax_error(file, text, Builder::line_of(error.mark), error.msg);
  }
  return builder.root();
}

YamlNode& YamlTrees::make(YamlNode::Type type, const YamlNode& model) {
  return nodes_.emplace_back(YamlNode{.type = type, .file = model.file, .line = model.line});
}

void YamlTrees::count_values(size_t values, const YamlNode& at) {
  values_ += values;
  if (values_ <= kMaxYamlValues) return;
  throw Refused(at.where(), fmt::format("with its aliases and includes the YAML has more than {} values, the limit",
                                        kMaxYamlValues));
}

}  // namespace io2mqtt::importer
