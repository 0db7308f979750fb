// An acquirer's host on npm's iso_8583, with that codec's own table of fields. It
// prints its address, and then each message that it reads, as a line of JSON.
const net = require("node:net");
const ISO8583 = require("iso_8583");

const booked = new Set();

function answer(request) {
  const response = { 0: request[0].slice(0, 2) + "10", 15: "1224", 39: "00", 44: "M", 63: "THANK YOU" };
  for (const id of [3, 4, 7, 11, 37, 41, 42, 49]) response[id] = request[id];
  if (request[0] === "0200") {
    Object.assign(response, { 37: "NODE00" + request[11], 38: "JS0001" });
    booked.add([request[0] + request[11] + request[7], response[37], response[38], request[4]].join());
  } else if (!booked.delete([request[90].slice(0, 20), request[37], request[38], request[4]].join())) {
    response[39] = "25";
  }
  return response;
}

const server = net.createServer((socket) => {
  let pending = Buffer.alloc(0);
  socket.on("data", (data) => {
    pending = Buffer.concat([pending, data]);
    while (pending.length >= 2 && pending.length >= 2 + pending.readUInt16BE()) {
      const request = new ISO8583().getIsoJSON(pending.subarray(0, 2 + pending.readUInt16BE()));
      pending = pending.subarray(2 + pending.readUInt16BE());
      console.log(JSON.stringify(request));
      const frame = new ISO8583(answer(request)).getBufferMessage();
      if (frame.error) throw new Error(frame.error);
      socket.write(frame);
    }
  });
});
server.listen(0, "127.0.0.1", () => console.log(`127.0.0.1:${server.address().port}`));
process.stdin.on("end", () => process.exit()).resume();
