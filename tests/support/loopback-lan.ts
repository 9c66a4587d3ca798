// Loopback, standing in for a LAN.
import { once } from 'node:events';
import net from 'node:net';
import { lan } from '../../client/node/lan.js';
import { adoptSocket } from '../../io/socket.js';

/** `log` gets what it does, and `wrap` each connection. */
export function loopbackLan({
  isReachable = true,
  onListening = () => {},
  log = [],
  delay = 0,
  wrap = (each) => each,
} = {}) {
  return {
    hosts: () => (isReachable ? ['127.0.0.1'] : []),
    mayDial: (host) => host === '127.0.0.1',
    async dial(host, port, signal, from) {
      log.push(from ? `cross to ${port}` : 'dial');
      if (from) throw new Error('there is no NAT to cross');
      return wrap(await lan.dial(host, port, signal));
    },
    async listen(port, accept, signal) {
      log.push('listen');
      const server = net.createServer({ pauseOnConnect: true }, (socket) =>
        setTimeout(accept, delay, wrap(adoptSocket(socket))),
      );
      await once(server.listen({ host: '127.0.0.1', port, signal }), 'listening', { signal });
      const opened = server.address().port;
      await onListening(opened);
      return opened;
    },
  };
}
