// Preloaded into the command. It does what MEDDLE names to the file VICTIM, or to the spool, at the worst moment.
const fs = require('node:fs');

const { MEDDLE, VICTIM } = process.env;
const victim = VICTIM && fs.statSync(VICTIM);
const { readSync, readdirSync } = fs;
let isDone = false;

const rewrite = () => fs.writeFileSync(VICTIM, 'other', { flag: 'r+' });
const CHANGES = {
  shrinks: () => fs.truncateSync(VICTIM, victim.size >> 1),
  'is emptied': () => fs.truncateSync(VICTIM, 0),
  grows: () => fs.appendFileSync(VICTIM, 'more'),
  'is rewritten': rewrite,
  'is rewritten under its old time': () => (rewrite(), fs.utimesSync(VICTIM, victim.atime, victim.mtime)),
};

function flipBit(fd, position) {
  const byte = Buffer.alloc(1);
  readSync(fd, byte, 0, 1, position);
  fs.writeSync(fd, Buffer.of(byte[0] ^ 1), 0, 1, position);
}

function beforeRead(fd) {
  if (isDone) return;
  const { ino, nlink, size } = fs.fstatSync(fd);
  if (MEDDLE === 'spool' && nlink === 0 && size > 0) {
    isDone = true;
    flipBit(fd, size >> 1);
  } else if (ino === victim?.ino && CHANGES[MEDDLE]) {
    isDone = true;
    CHANGES[MEDDLE]();
  }
}

for (const name of ['read', 'readSync']) {
  const original = fs[name];
  fs[name] = (...args) => (beforeRead(args[0]), original(...args));
  Object.defineProperties(fs[name], Object.getOwnPropertyDescriptors(original));
}

fs.readdirSync = (...args) => {
  const names = readdirSync(...args);
  if (MEDDLE === 'vanishes') fs.rmSync(VICTIM, { force: true });
  return names;
};
