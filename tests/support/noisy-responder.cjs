// A mock for a test's own network. To each query it answers junk and forty relays, which claim every invitation.
const { randomBytes } = require('node:crypto');
const dgram = require('node:dgram');
const net = require('node:net');
const { encode } = require('dns-packet');

const ports = Array.from({ length: 40 }, (_, index) => 9000 + index);
for (const port of ports)
  net
    .createServer((socket) => {
      console.log(`dialled ${port}`);
      socket
        .on('error', () => {})
        .once('data', () => socket.end(Buffer.from([1, 64, 0, ...randomBytes(64)])));
    })
    .listen(port);

const socket = dgram.createSocket('udp4').on('message', (bytes, from) => {
  if (bytes[2] & 0x80) return;
  const srv = (port) => ({
    type: 'SRV',
    name: 'x._pk._tcp.local',
    ttl: 9,
    data: { target: 'x.local', port },
  });
  const answers = ports.map((port) => encode({ type: 'response', answers: [srv(port)] }));
  for (const packet of [randomBytes(9), randomBytes(4000), ...answers])
    socket.send(packet, from.port, from.address);
});
socket.bind(5353, () => {
  socket.addMembership('224.0.0.251', '192.168.1.66');
  console.log('ready');
});
