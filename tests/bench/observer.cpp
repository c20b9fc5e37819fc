// bench-observer PORT FILTER...: the measuring subscriber and commander, on a broker on loopback.
// It prints "ready", then "got SECONDS TOPIC PAYLOAD" for each message. For each line "SECONDS TOPIC PAYLOAD" of its
// input it publishes at that time, and prints "sent" likewise. Times are CLOCK_MONOTONIC, as the simulator's are.
#include <mosquitto.h>

#include <chrono>
#include <cstdio>
#include <iostream>
#include <memory>
#include <string>
#include <thread>
#include <vector>

namespace {

using Clock = std::chrono::steady_clock;
using Seconds = std::chrono::duration<double>;
using Client = std::unique_ptr<mosquitto, void (*)(mosquitto*)>;

void print(const char* what, Clock::time_point time, const char* topic, const void* payload, int size) {
  std::printf("%s %.6f %s %.*s\n", what, Seconds(time.time_since_epoch()).count(), topic, size,
              size > 0 ? static_cast<const char*>(payload) : "");
}

Client connect_to(int port) {
  Client client(mosquitto_new(nullptr, true, nullptr), mosquitto_destroy);
  mosquitto_int_option(client.get(), MOSQ_OPT_TCP_NODELAY, 1);
  constexpr int kKeepaliveSeconds = 3600;
  if (mosquitto_connect(client.get(), "127.0.0.1", port, kKeepaliveSeconds) != MOSQ_ERR_SUCCESS ||
      mosquitto_loop(client.get(), 10'000, 1) != MOSQ_ERR_SUCCESS) {
    client.reset();
  }
  return client;
}

void publish_input(mosquitto* commander) {
  double at = 0;
  std::string topic;
  std::string payload;
  while (std::cin >> at >> topic >> payload) {
    std::this_thread::sleep_until(Clock::time_point(std::chrono::duration_cast<Clock::duration>(Seconds(at))));
    const auto now = Clock::now();
    const int size = static_cast<int>(payload.size());
    mosquitto_publish(commander, nullptr, topic.c_str(), size, payload.data(), 0, false);
    print("sent", now, topic.c_str(), payload.data(), size);
  }
}

}  // namespace

int main(int argc, char** argv) {
  if (argc < 3) {
    std::fputs("usage: bench-observer PORT FILTER...\n", stderr);
    return 2;
  }
  mosquitto_lib_init();
  // The commander has no thread of its own, so a command is written the moment that it is published.
  const Client commander = connect_to(std::stoi(argv[1]));
  const Client subscriber = connect_to(std::stoi(argv[1]));
  if (!commander || !subscriber) {
    std::perror("cannot connect to the broker");
    return 1;
  }
  mosquitto_subscribe_callback_set(subscriber.get(),
                                   [](mosquitto*, void*, int, int, const int*) { std::puts("ready"); });
  mosquitto_message_callback_set(subscriber.get(), [](mosquitto*, void*, const mosquitto_message* message) {
    print("got", Clock::now(), message->topic, message->payload, message->payloadlen);
  });
  mosquitto_subscribe_multiple(subscriber.get(), nullptr, argc - 2, argv + 2, 0, 0, nullptr);
  mosquitto_loop_start(subscriber.get());

  std::cin.tie(nullptr);
  const std::jthread flusher([](const std::stop_token& stop) {
    while (!stop.stop_requested()) {
      std::this_thread::sleep_for(std::chrono::milliseconds(100));
      std::fflush(stdout);
    }
  });
  publish_input(commander.get());
  mosquitto_disconnect(subscriber.get());
  mosquitto_loop_stop(subscriber.get(), false);
}
