#include "config/syntax/document.hpp"

#include <fmt/core.h>

#include <map>

#include "config/syntax/encoding.hpp"
#include "config/syntax/lexer.hpp"
#include "util/json.hpp"
#include "util/text.hpp"

namespace io2mqtt::config {
namespace {

constexpr int kMaxDepth = 32;
/// Bounds the memory that a file of tiny values takes.
constexpr size_t kMaxValues = 2'000'000;

/// Each step returns false once reading cannot go on.
class Parser {
 public:
  Parser(std::string_view text, Report& report, uint32_t file)
      : lexer_(text, report, file), report_(report), token_(lexer_.next()) {}

  bool document(Node& root) {
    if (token_.kind == Token::Kind::end) return stop("the file is empty; it needs at least {}");
    if (!token_.is('{')) return stop("the file must be one JSON object, which starts with {");
    if (!value(root, 1)) return false;
    return token_.kind == Token::Kind::end || stop("there is more after the closing }; look for a } too many above");
  }

 private:
  void step() { token_ = lexer_.next(); }

  bool stop(std::string message) {
    if (token_.kind != Token::Kind::broken) report_.add(token_.place, std::move(message));
    return false;
  }

  bool at_scalar() const { return token_.kind == Token::Kind::string || token_.kind == Token::Kind::word; }

  bool value(Node& node, int depth) {
    node.place = token_.place;
    if (++values_ > kMaxValues) return stop(fmt::format("the file has more than {} values, the limit", kMaxValues));
    if (token_.is('{') || token_.is('[')) return container(node, depth);
    if (!at_scalar()) return stop("a value is missing here");
    if (token_.kind == Token::Kind::string) {
      node.type = Node::Type::string;
      node.text = std::move(token_.text);
    } else {
      word(node);
    }
    step();
    return true;
  }

  void word(Node& node) {
    const Json json = Json::parse(token_.text, nullptr, false);
    if (json.is_number()) {
      node.type = Node::Type::number;
      node.number = json.get<double>();
    } else if (json.is_boolean()) {
      node.type = Node::Type::boolean;
      node.boolean = json.get<bool>();
    } else if (json.is_null()) {
      node.type = Node::Type::null;
    } else {
      report_.add(node.place,
                  "this is not a JSON value; put text, addresses and 0x numbers in double quotes, write numbers "
                  "like 12 or 0.5, and true and false in small letters");
    }
  }

  bool member(Node& node, int depth) {
    if (!at_scalar()) return stop("a key in double quotes belongs here; look for a missing } or an extra comma");
    const Token key = token_;
    step();
    if (!token_.is(':')) {
      return stop(key.kind == Token::Kind::word ? "a key in double quotes and a colon belong before this"
                                                : "a colon is missing before this");
    }
    if (key.kind == Token::Kind::word) report_.add(key.place, "a key needs double quotes around it");
    node.key = key.text;
    node.key_place = key.place;
    step();
    return value(node, depth);
  }

  bool container(Node& node, int depth) {
    if (depth > kMaxDepth) return stop(fmt::format("this is nested deeper than {} levels, the limit", kMaxDepth));
    const bool object = token_.is('{');
    const char closing = object ? '}' : ']';
    node.type = object ? Node::Type::object : Node::Type::array;
    std::map<std::string, Place> keys;
    step();
    while (!token_.is(closing)) {
      if (token_.kind == Token::Kind::end || token_.is(object ? ']' : '}') || (!object && token_.is(':'))) {
        return stop(fmt::format("the {} on line {} is still open here; add {} where it should end", object ? '{' : '[',
                                node.place.line, closing));
      }
      Node child;
      if (!(object ? member(child, depth + 1) : value(child, depth + 1))) return false;
      if (!object || is_new_key(child, keys)) node.children.push_back(std::move(child));
      if (token_.is(',')) {
        step();
      } else if (at_scalar() || token_.is('{') || token_.is('[')) {
        report_.add(token_.place, "a comma is missing before this");
      }
    }
    step();
    return true;
  }

  bool is_new_key(const Node& child, std::map<std::string, Place>& keys) {
    const auto [first, is_new] = keys.emplace(child.key, child.key_place);
    if (!is_new) {
      report_.add(child.key_place, fmt::format("duplicate key {}, first given on line {}; keep one of them",
                                               quote(child.key), first->second.line));
    }
    return is_new;
  }

  Lexer lexer_;
  Report& report_;
  Token token_;
  size_t values_ = 0;
};

}  // namespace

std::optional<Node> parse_document(std::string_view bytes, Report& report, uint32_t file) {
  const auto refuse = [&](Place place, std::string message) {
    place.file = file;
    report.add(place, std::move(message));
    return std::nullopt;
  };
  if (bytes.size() > kMaxFileBytes) return refuse({}, "the file is larger than 16 MiB, the limit");
  const auto decoded = unmarked_text(bytes);
  if (!decoded) return refuse({}, decoded.error());
  const std::string_view text = *decoded;
  if (const size_t at = text.find('\0'); at != std::string_view::npos) {
    return refuse(place_after(text.substr(0, at)),
                  "the file holds NUL bytes, so it is damaged or in an encoding such as UTF-32; save it as UTF-8");
  }
  if (const auto at = find_invalid_utf8(text)) {
    return refuse(place_after(text.substr(0, *at)),
                  "this is not UTF-8 but another encoding, such as GBK or Windows-1252; save the file as UTF-8, "
                  "or convert it with: iconv -f ENCODING -t UTF-8");
  }
  Node root;
  if (!Parser(text, report, file).document(root)) return std::nullopt;
  return root;
}

}  // namespace io2mqtt::config
