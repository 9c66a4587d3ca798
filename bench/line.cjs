// The far end's helpers for `links`: a forwarder that delays, and bare TCP as the limit.
const net = require('node:net');
const { pipeline } = require('node:stream');

const [role, host, port, ...rest] = process.argv.slice(2);
const WINDOW = 4 * 1024 * 1024;

function delay(from, to, ms) {
  let held = 0;
  from.on('data', (piece) => {
    if ((held += piece.length) > WINDOW) from.pause();
    setTimeout(() => to.write(piece, () => (held -= piece.length) <= WINDOW && from.resume()), ms);
  });
  from.on('end', () => setTimeout(() => to.end(), ms));
  from.on('error', () => setTimeout(() => to.destroy(), ms));
}

const options = { allowHalfOpen: true, noDelay: true };
const serve = (handle) => net.createServer(options, handle).listen(port, host);

const ROLES = {
  delay: (target, ms) =>
    serve((near) => {
      const far = net.connect({ ...options, host, port: target });
      delay(near, far, Number(ms));
      delay(far, near, Number(ms));
    }),
  // Joins each connection to the one before it.
  join() {
    let waiting;
    serve((socket) => {
      if (waiting) pipeline(socket, waiting, () => socket.end());
      waiting = waiting ? undefined : socket.resume();
    });
  },
  push: () => process.stdin.pipe(net.connect(port, host)),
  pull: () => net.connect(port, host).pipe(process.stdout),
};
ROLES[role](...rest);
