// The limit: a Node relay and client that move the same bytes with no cryptography and no framing.
// Usage: plain.cjs server PORT FILE, or plain.cjs copy|paste|push|pull PORT
const fs = require('node:fs');
const net = require('node:net');

const [action, port, file] = process.argv.slice(2);
const buffer = Buffer.allocUnsafe(1024 * 1024);

async function send(fd, socket) {
  for (let length; (length = fs.readSync(fd, buffer)) > 0;) {
    await new Promise((resolve) => socket.write(buffer.subarray(0, length), resolve));
  }
  socket.end();
}

function serve() {
  let puller;
  const exchanges = {
    copy(socket) {
      const stored = fs.createWriteStream(`${file}.new`, { highWaterMark: buffer.length, flush: true });
      socket.pipe(stored).on('close', () => fs.rename(`${file}.new`, file, () => socket.end()));
    },
    paste(socket) {
      const fd = fs.openSync(file, 'r');
      send(fd, socket).then(() => fs.closeSync(fd));
    },
    push: (socket) => socket.pipe(puller).on('finish', () => socket.end()),
    pull: (socket) => (puller = socket),
  };
  const onRequest = (socket) =>
    socket.once('data', (request) => {
      socket.write('!');
      exchanges[request](socket);
    });
  net
    .createServer({ allowHalfOpen: true, highWaterMark: buffer.length }, onRequest)
    .listen(port, '127.0.0.1');
}

function request() {
  let accepted = false;
  const callback = (length) => {
    const start = accepted ? 0 : 1;
    if (!accepted && (action === 'copy' || action === 'push')) setImmediate(() => send(0, socket));
    else fs.writeFileSync(1, buffer.subarray(start, length));
    accepted = true;
  };
  const socket = net.connect({ port, host: '127.0.0.1', noDelay: true, onread: { buffer, callback } });
  socket.write(action);
}

if (action === 'server') serve();
else request();
