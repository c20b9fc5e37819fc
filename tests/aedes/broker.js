// Aedes with its default settings, on the loopback port that the first argument names.
const net = require("node:net");
const aedes = require("aedes")();

net.createServer(aedes.handle).listen(Number(process.argv[2]), "127.0.0.1", () => console.log("aedes is running"));
