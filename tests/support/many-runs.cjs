// Runs the built command in the folder that it is given, once for each message, which spares a process for each.
// With `failAt`, that one of the run's file-system calls under `target` fails. With `failFrom`, all later ones do too.
const fs = require('node:fs');
const { createRequire } = require('node:module');
const path = require('node:path');
const vm = require('node:vm');

let job;
let calls = [];
const descriptors = new Set();

const isWatched = (first) =>
  job?.target && (typeof first === 'number' ? descriptors.has(first) : String(first).startsWith(job.target));

function intercept(name) {
  const original = fs[name];
  fs[name] = function (...args) {
    if (!isWatched(args[0]) && !(/link|rename/.test(name) && isWatched(args[1]))) return original(...args);
    const callback = name.endsWith('Sync') ? undefined : args.pop();
    const count = calls.push(name);
    if (name.startsWith('close')) descriptors.delete(args[0]);
    if (count === job.failAt || count >= job.failFrom) {
      const error = Object.assign(new Error('injected'), { code: 'EIO' });
      if (callback) return process.nextTick(callback, error);
      throw error;
    }
    const noted = (result) => (name.startsWith('open') && descriptors.add(result), result);
    if (!callback) return noted(original(...args));
    return original(...args, (error, result, ...more) => callback(error, noted(result), ...more));
  };
  Object.defineProperties(fs[name], Object.getOwnPropertyDescriptors(original));
}

for (const name of Object.keys(fs).filter(
  (each) => /Sync$/.test(each) && each !== 'existsSync' && fs[each],
)) {
  intercept(name);
  if (fs[name.slice(0, -4)]) intercept(name.slice(0, -4));
}

const file = path.join(process.argv[2], 'all.js');
const bundle = { exports: {} };
vm.runInThisContext(fs.readFileSync(file, 'latin1'))(bundle, createRequire(file), process.argv[2]);

let stderr = '';
process.stderr.write = (text, done) => ((stderr += text), done?.(), true);
process.setMaxListeners(0);
process.on('message', async (message) => {
  [job, calls, stderr] = [message, [], ''];
  const code = await bundle.exports.main(message.args);
  job = undefined;
  process.send({ code, stderr, calls });
});
