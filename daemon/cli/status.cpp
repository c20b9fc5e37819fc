#include <fmt/core.h>

#include <algorithm>
#include <clocale>
#include <cwchar>
#include <memory>
#include <vector>

#include "cli/commands.hpp"
#include "config/load.hpp"
#include "util/json.hpp"
#include "util/text.hpp"
#include "web/client.hpp"

namespace io2mqtt::cli {
namespace {

using StatusRow = std::vector<std::string>;

/// The columns that a terminal gives the UTF-8 text: two for a Chinese character, none for a combining accent.
size_t terminal_width(const std::string& text) {
  const std::unique_ptr<std::remove_pointer_t<locale_t>, void (*)(locale_t)> utf8(
      ::newlocale(LC_CTYPE_MASK, "C.UTF-8", nullptr), ::freelocale);
  if (!utf8) return text.size();
  const locale_t before = ::uselocale(utf8.get());
  std::wstring wide(text.size() + 1, L'\0');
  std::mbstowcs(wide.data(), text.c_str(), text.size());
  size_t width = 0;
  for (const wchar_t character : wide) width += static_cast<size_t>(std::abs(::wcwidth(character)));
  ::uselocale(before);
  return width;
}

/// The first row is the heading. A table with no other is left out.
void print_status_table(const std::vector<StatusRow>& rows) {
  if (rows.size() < 2) return;
  std::vector<size_t> widths(rows.front().size() - 1);
  for (const StatusRow& row : rows) {
    for (size_t at = 0; at < widths.size(); ++at) widths[at] = std::max(widths[at], terminal_width(row[at]));
  }
  fmt::print("\n");
  for (const StatusRow& row : rows) {
    for (size_t at = 0; at < widths.size(); ++at) {
      fmt::print("{}{}", row[at], std::string(widths[at] - terminal_width(row[at]) + 2, ' '));
    }
    fmt::print("{}\n", row.back());
  }
}

std::string status_cell(const Json& object, const char* key) {
  if (!object.contains(key)) return "-";
  const Json& value = object.at(key);
  return printable(value.is_string() ? value.get<std::string>() : to_text(value));
}

std::string state_and_reason(const std::string& state, const Json& object) {
  return object.contains("error") ? state + ": " + status_cell(object, "error") : state;
}

void print_modbus_servers(const Json& servers) {
  std::vector<StatusRow> rows{
      {"MODBUS SERVER", "CLIENTS", "ANSWERED", "WRITES", "REFUSED", "OFFLINE", "SILENT", "BUSY", "STATE"}};
  std::vector<StatusRow> clients{{"MODBUS CLIENT", "SERVER"}};
  for (const Json& server : servers) {
    const Json& requests = server.at("requests");
    const char* mode = server.at("writable").get<bool>() ? "writable" : "read-only";
    rows.push_back({status_cell(server, "address"), std::to_string(server.at("clients").size()),
                    status_cell(requests, "answered"), status_cell(server, "writes"), status_cell(requests, "refused"),
                    status_cell(requests, "offline"), status_cell(requests, "silent"), status_cell(requests, "busy"),
                    state_and_reason(server.contains("error") ? "closed" : mode, server)});
    for (const Json& client : server.at("clients")) {
      clients.push_back({printable(client.get<std::string>()), status_cell(server, "address")});
    }
  }
  print_status_table(rows);
  print_status_table(clients);
}

void print_status(const Json& status) {
  const Json& broker = status.at("broker");
  fmt::print("Gateway  io2mqtt {}, running since {}\n", status_cell(status, "version"), status_cell(status, "started"));
  fmt::print("Broker   {} {}\n", status_cell(broker, "url"),
             broker.at("connected").get<bool>() ? "connected" : state_and_reason("not connected", broker));
  fmt::print("Outbox   {} waiting\n", status_cell(status, "outbox_depth"));
  fmt::print("Modules  {} of {} online\n", status_cell(status, "modules_online"), status.at("modules").size());
  for (const Json& problem : status.at("problems")) fmt::print("Problem  {}\n", printable(problem.get<std::string>()));

  std::vector<StatusRow> rows{{"MODULE", "MODEL", "SERIAL", "ADDRESS", "UNIT", "STATE"}};
  for (const Json& module : status.at("modules")) {
    rows.push_back({status_cell(module, "name"), status_cell(module, "model"), status_cell(module, "serial_number"),
                    status_cell(module, "address"), status_cell(module, "unit_id"),
                    state_and_reason(status_cell(module, "availability"), module)});
  }
  print_status_table(rows);

  rows = {{"BUS", "DEVICE", "LINE", "CLIENTS", "SENT", "RECEIVED", "TIMEOUTS", "DAMAGED", "STATE"}};
  for (const Json& bus : status.at("buses")) {
    rows.push_back({status_cell(bus, "name"), status_cell(bus, "device"), status_cell(bus, "line"),
                    std::to_string(bus.at("clients").size()), status_cell(bus, "tx_frames"),
                    status_cell(bus, "rx_frames"), status_cell(bus, "timeouts"), status_cell(bus, "bad_frames"),
                    state_and_reason(bus.at("open").get<bool>() ? "open" : "closed", bus)});
  }
  print_status_table(rows);
  // A gateway of an earlier release has no such field.
  print_modbus_servers(status.value("modbus_servers", Json::array()));

  rows = {{"TURNED AWAY", "REASON", "TO ADMIT IT"}};
  for (const Json& refusal : status.at("refusals")) {
    rows.push_back({status_cell(refusal, "host"), status_cell(refusal, "reason"), status_cell(refusal, "entry")});
  }
  print_status_table(rows);
}

Expected<void> show_status(const HttpConfig& http, bool as_json) {
  if (!http.enabled) return failure("the status comes over HTTP, which is off; set http.enabled to true");
  const auto gateway = web::ask_gateway(http, "/api/gateway");
  if (!gateway) return failure(gateway.error());
  const auto modules = web::ask_gateway(http, "/api/modules");
  if (!modules) return failure(modules.error());
  try {
    Json status = Json::parse(*gateway);
    status["modules"] = Json::parse(*modules);
    if (as_json) {
      fmt::print("{}\n", to_text(status, 2));
    } else {
      print_status(status);
    }
  } catch (const Json::exception&) {
    return failure(fmt::format("the answer from {} is not a gateway's; does another program have the port?",
                               host_and_port(http.bind, http.port)));
  }
  return {};
}

}  // namespace

int status_command(const std::string& config_file, bool json) {
  const auto http = load_http_config(config_file);
  if (!http) {
    for (const std::string& mistake : http.error()) fmt::print(stderr, "{}\n", mistake);
    return kExitBadConfig;
  }
  const auto shown = show_status(*http, json);
  if (!shown) fmt::print(stderr, "{}\n", shown.error());
  return shown ? kExitDone : kExitFailed;
}

}  // namespace io2mqtt::cli
