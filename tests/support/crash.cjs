// Preloaded into pk. Once armed, by SIGUSR2 or ARMED, it kills the process just before its CRASH_AT-th change to
// a file or write to a socket, and records each such step in TRACE.
const fs = require('node:fs');
const net = require('node:net');
const path = require('node:path');

const { ARMED, CRASH_AT, FAIL_WRITES, TRACE } = process.env;
const { writeSync } = fs;
const trace = fs.openSync(TRACE, 'a');
let armed = Boolean(ARMED);
let steps = 0;
process.on('SIGUSR2', () => (armed = true));

let writesInARow = 0;

function step(name) {
  if (!armed || !name) return;
  // How many writes a body takes depends on how it arrives, and must not shift the steps after it.
  writesInARow = name === 'write' ? writesInARow + 1 : 0;
  if (writesInARow > 2) return;
  if (++steps === Number(CRASH_AT)) process.kill(process.pid, 'SIGKILL');
  writeSync(trace, `${name}\n`);
}

function intercept(object, method, describe = () => method) {
  const original = object[method];
  object[method] = function (...args) {
    step(describe.apply(this, args));
    if (armed && FAIL_WRITES && object === fs && method === 'write') {
      return args.at(-1)(Object.assign(new Error('injected'), { code: FAIL_WRITES }));
    }
    return original.apply(this, args);
  };
  for (const symbol of Object.getOwnPropertySymbols(original)) object[method][symbol] = original[symbol];
}

intercept(fs, 'write');
intercept(fs, 'fdatasync', () => 'sync file');
intercept(fs, 'fsync', () => 'sync folder');
for (const method of ['rename', 'unlink', 'writeFile'])
  intercept(fs.promises, method, (file) => `${method} ${path.extname(file)}`);
for (const method of ['writeFileSync', 'renameSync', 'linkSync', 'unlinkSync']) intercept(fs, method);
intercept(net.Socket.prototype, '_writeGeneric', function () {
  // The standard streams are sockets too.
  return this.remotePort && 'send';
});
