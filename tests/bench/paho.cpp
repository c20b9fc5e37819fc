// bench-paho PORT COUNT: publishes COUNT messages the size of an event at QoS 1 over MQTT 5, through Paho alone.
#include <mqtt/async_client.h>

#include <cstdio>
#include <deque>
#include <string>

int main(int argc, char** argv) {
  if (argc != 3) {
    std::fputs("usage: bench-paho PORT COUNT\n", stderr);
    return 2;
  }
  // Mosquitto lets 20 be unacknowledged, and Paho stalls when it is given more than that.
  constexpr size_t kWindow = 20;
  const std::string event = R"({"ts":"2026-01-31T08:15:00.250Z","epoch":"9f2c41d7","seq":1812,"type":"input",)"
                            R"("point":"di1","value":false,"rises":1,"falls":1,"replayed":true})";
  mqtt::async_client client(std::string("mqtt://127.0.0.1:") + argv[1], "bench-paho",
                            mqtt::create_options(MQTTVERSION_5));
  client.connect(mqtt::connect_options_builder().mqtt_version(MQTTVERSION_5).clean_start().finalize())->wait();
  std::deque<mqtt::delivery_token_ptr> unacknowledged;
  for (size_t left = std::stoul(argv[2]); left > 0; --left) {
    if (unacknowledged.size() == kWindow) {
      unacknowledged.front()->wait();
      unacknowledged.pop_front();
    }
    unacknowledged.push_back(client.publish("io2mqtt/n7282p-1001/event", event.data(), event.size(), 1, false));
  }
  for (const auto& token : unacknowledged) token->wait();
  client.disconnect()->wait();
}
