#include "mqtt/client/inbound_router.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "device/commands/command_parser.hpp"
#include "device/values/payload.hpp"
#include "mqtt/client/broker_session.hpp"
#include "mqtt/home_assistant/ids.hpp"

namespace io2mqtt::mqtt::client {
namespace {

/// Further messages on the gateway's and Home Assistant's topics are ignored until the publisher has read these.
constexpr size_t kMostReceived = 64;
/// The same for `get`, whose names come from outside.
constexpr size_t kMostRequested = 16384;
constexpr size_t kLongestRequestedName = 256;

std::string id_of_command(const IncomingCommand& request) {
  const auto command = parse_command(request.payload, request.point);
  return command ? command->id : command.error().id;
}

/// Home Assistant clears a discovery topic once for each entity, which must not crowd out other messages.
void note_cleared(Updates& updates, Message message) {
  if (updates.received.size() >= kMostReceived / 2) return;
  if (std::ranges::count(updates.received, message.topic, &Message::topic) == 0) {
    updates.received.push_back(std::move(message));
  }
}

}  // namespace

InboundRouter::InboundRouter(const MqttConfig& config, Publisher::Handlers handlers, std::shared_ptr<Mailbox> mailbox)
    : topics_(config.base_topic),
      oldest_(answer_timeout(config)),
      handlers_(std::move(handlers)),
      mailbox_(std::move(mailbox)) {}

void InboundRouter::operator()(Delivery delivery) const {
  Message& message = delivery.message;
  publish::Address address = topics_.parse(message.topic);
  if (address.kind != publish::Address::Kind::set && home_assistant::is_discovery_topic(message.topic)) {
    if (message.payload.empty()) mailbox_->post([&](Updates& updates) { note_cleared(updates, std::move(message)); });
    return;
  }
  if (address.kind != publish::Address::Kind::gateway) mailbox_->count_received();
  if (address.kind == publish::Address::Kind::set) {
    if (!message.payload.empty()) command(std::move(address), std::move(delivery));
    return;
  }
  // Any other retained message is out of date and its payload is ignored, such as the info of a gateway that this one
  // has replaced.
  if (message.retained) {
    if (address.kind == publish::Address::Kind::gateway) {
      mailbox_->post([](Updates& updates) { updates.has_old_topics = true; });
    }
    return;
  }
  switch (address.kind) {
    case publish::Address::Kind::get:
      mailbox_->post([&](Updates& updates) {
        if (updates.requested.size() < kMostRequested && address.name.size() <= kLongestRequestedName) {
          updates.requested.insert(address.name);
        }
      });
      mailbox_->call_handler([&] { handlers_.get(address.name); });
      break;
    case publish::Address::Kind::bus_tx:
      if (delivery.age_at_most > oldest_ || message.payload.size() > kMaxCommandBytes) {
        mailbox_->count_dropped();
      } else if (!message.payload.empty()) {
        mailbox_->call_handler([&] { handlers_.bus_tx(address.name, std::move(message.payload)); });
      }
      break;
    default:
      mailbox_->post([&](Updates& updates) {
        if (updates.received.size() < kMostReceived) updates.received.push_back(std::move(message));
      });
  }
}

void InboundRouter::command(publish::Address address, Delivery delivery) const {
  Reply reply{address.name};
  const std::string& response_topic = delivery.response_topic;
  if (!response_topic.empty() &&
      (topics_.may_respond_to(response_topic) || response_topic == topics_.module(address.name) + "/result")) {
    reply.response_topic = response_topic;
    reply.correlation = std::move(delivery.correlation);
  }
  Message& message = delivery.message;
  IncomingCommand request{std::move(address.name), std::move(address.point), std::move(message.payload),
                          message.retained};
  request.reply = [mailbox = mailbox_, reply = std::move(reply)](const Result& result) mutable {
    // It may well be the other gateway's module, and that one answers.
    if (result.outcome == Outcome::unknown_module && !mailbox->status().conflict.empty()) return;
    reply.payload = result_json(result);
    mailbox->push_reply(std::move(reply));
  };
  if (delivery.age_at_most <= oldest_) {
    mailbox_->call_handler([&] { handlers_.command(std::move(request)); });
    return;
  }
  request.reply(
      {Outcome::expired,
       fmt::format("it may have been on its way from the broker for {:.0f} s; send it again if it is still wanted",
                   to_seconds(delivery.age_at_most)),
       id_of_command(request)});
}

}  // namespace io2mqtt::mqtt::client
