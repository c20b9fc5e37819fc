#include <rapidcheck.h>

#include "config/support.hpp"
#include "util/json.hpp"

namespace io2mqtt::config {
namespace {

std::string utf16_bytes(std::u16string_view text, bool big_endian) {
  std::string bytes;
  for (const char16_t unit : text) {
    bytes += {static_cast<char>(big_endian ? unit >> 8 : unit), static_cast<char>(big_endian ? unit : unit >> 8)};
  }
  return bytes;
}

TEST_CASE("a file reads the same however it was saved") {
  const std::string clean = R"({"modules": [{"name": "泵房é💧", "host": "192.0.2.1"}]})";
  const std::u16string wide = uR"({"modules": [{"name": "泵房é💧", "host": "192.0.2.1"}]})";
  const std::string spaced = "{\u3000\"modules\":\u00A0[{\"name\": \"泵房é💧\", \"host\": \"192.0.2.1\"}]}";
  for (const std::string& bytes : {
           "\xEF\xBB\xBF" + clean,
           utf16_bytes(u"\uFEFF" + wide, false),
           utf16_bytes(u"\uFEFF" + wide, true),
           utf16_bytes(wide, false),
           utf16_bytes(wide, true),
           "// \"one\r\n/* two, // */" + clean + "\r\n// no line end",
           "// a line from an old Mac\r" + clean,
           spaced,
           std::string(R"({"modules": [{"name": "\u6cf5房é\ud83d\udca7", "host": "192.0.2.1", /* c */ },],})"),
       }) {
    CHECK(loaded(bytes).modules == loaded(clean).modules);
  }
}

TEST_CASE("comment marks and commas inside text stay text") {
  CHECK(loaded(R"({"mqtt": {"username": "a//b/*c*/,}，“\"\\"}})").mqtt.username == R"(a//b/*c*/,}，“"\)");
}

TEST_CASE("other encodings are named") {
  using namespace std::string_literals;
  refused("{\n\"state_dir\": \"\xB1\xC3\xB7\xBF\"}", "c.json:2:15: this is not UTF-8 but another encoding");
  refused("{\"state_dir\": \"m\xB3\"}", "Windows-1252");
  refused("\xFF\xFE\0\0{\0\0\0}\0\0\0"s, "UTF-32");
  refused("{\0\0\0}\0\0\0"s, "UTF-32");
  refused("\xFF\xFE{\0}"s, "UTF-16, but damaged");
  refused("\xFF\xFE\x3D\xD8"s, "UTF-16, but damaged");
  refused(std::string(512, '\0'), "NUL bytes");
}

TEST_CASE("slips of syntax get their place and their fix") {
  refused("", "the file is empty");
  refused("[]", "must be one JSON object");
  refused("{\"state_dir\"：\"/a\"}", "1:13: ： is full-width punctuation; type the ASCII \":\"");
  refused("{\"state_dir\": \"/泵房\"，}", "1:20: ， is full-width");
  refused("{“state_dir”: \"/a\"}", "1:2: “ is not a JSON quote");
  refused("{'state_dir': \"/a\"}", "' is not a JSON quote");
  refused("{\"state_dir\": \"/a”\n}", "ends with a curly quote");
  refused("{\"state_dir\": \"/a\n}", "1:15: this text has no closing quote");
  refused("{\r\n\"state_dir\": \"/a\"\r\n\"modules\": []}", "3:1: a comma is missing");
  refused("{\"state_dir\" \"/a\"}", "a colon is missing");
  refused("{state_dir: \"/a\"}", "a key needs double quotes");
  refused("{\"http\": {\"enabled\": True}}", "in small letters");
  refused("{\"http\": {\"port\": 1e999}}", "not a JSON value");
  refused("{\"state_dir\": }", "a value is missing");
  refused("{\"modules\": [\n}", "2:1: the [ on line 1 is still open");
  refused(R"({"defaults": {"poll_ms": "1 s"}})", "without quotes or a unit");
  refused("{}}", "more after the closing }");
  refused("{} /* x", "never ends");
  refused("# x\n{}", "a comment starts with //");
  refused(R"({"state_dir": "C:\data"})", "write a backslash as");
  refused("{\"state_dir\": \"/a\",\n \"state_dir\": \"/b\"}",
          "2:2: duplicate key \"state_dir\", first given on line 1");
}

TEST_CASE("all mistakes come at once, in the order of the file") {
  CHECK(joined(mistakes_in(R"({"modules": [{"name": "a", "host": "192.0.2.1", "prot": 1}，
  {"name": "a", "host": "192.0.2.2", "port": "502"}],
 "log_level": "inf"})")) == R"x(c.json:1:49: modules[0].prot: unknown key; did you mean "port"?
c.json:1:59: ， is full-width punctuation; type the ASCII "," instead
c.json:2:12: modules[1].name: duplicate name "a", which modules[0] (line 1) has too; rename one
c.json:2:46: modules[1].port: must be a number, not text; write it without quotes
c.json:3:15: log_level: unknown value "inf"; did you mean "info"?)x");
}

TEST_CASE("no mistake repeats a secret") {
  for (const char* text :
       {R"({"mqtt": {"password": hunter2}})", R"({"mqtt": {"password": "hunter2}})",
        R"({"mqtt": {"password": "hunter2\q"}})", R"({"mqtt": {"password" "hunter2"}})",
        R"({"mqtt": {"password": ["hunter2"]}})", R"({"mqtt": {"pasword": "hunter2"}})",
        R"({"mqtt": {"url": "mqtt://me:hunter2@a.example"}})", R"({"mqtt": {"url": "me:hunter2"}})"}) {
    const std::string said = joined(mistakes_in(text));
    CHECK(!said.empty());
    CHECK(said.find("hunter2") == std::string::npos);
  }
}

TEST_CASE("the limits are named") {
  const auto nested = [](size_t depth) {
    return "{\"x\":" + std::string(depth - 1, '[') + std::string(depth - 1, ']') + "}";
  };
  refused(nested(32), "unknown key");
  refused(nested(33), "deeper than 32 levels");
  refused(std::string(kMaxFileBytes + 1, ' '), "16 MiB");
  std::string many = "{\"modules\": [";
  for (int i = 0; i < 1500; ++i) many += "1,";
  const Mistakes mistakes = mistakes_in(many + "]}");
  CHECK(mistakes.size() == 1001);
  CHECK(mistakes.back() == "c.json: and 500 more mistakes");
}

TEST_CASE("any text that the JSON library writes is read back") {
  CHECK(rc::check([](const std::string& bytes, bool escaped) {
    const std::string text = Json{{"k", bytes}}.dump(1, '\t', escaped, Json::error_handler_t::replace);
    Report report("f");
    const auto root = parse_document(text, report);
    RC_ASSERT(root.has_value() && report.count() == 0U);
    RC_ASSERT(root->children.at(0).text == Json::parse(text)["k"].get<std::string>());
  }));
}

}  // namespace
}  // namespace io2mqtt::config
