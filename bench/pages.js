// A link's page in each browser engine, over HTTPS, beside `pk receive` and a plain download. docs/performance.md gives the method.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import https from 'node:https';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { drive, ENGINES, HOST } from '../tests/support/drivers.js';
import { makeConfig, PK } from './contenders.js';
import {
  chosenRows,
  env,
  folder,
  freePort,
  MiB,
  printTable,
  randomFile,
  run,
  seconds,
  startServer,
} from './processes.js';

const SIZE = Number(process.env.BENCH_MIB ?? 5120) * MiB;
const PATIENCE = 20 * 60_000;

/** The proportional set size of a process and its descendants, in MiB, without the pages of files. */
function memoryOfTree(root) {
  const read = (file) => {
    try {
      return fs.readFileSync(file, 'utf8');
    } catch {
      return '';
    }
  };
  const pids = fs.readdirSync('/proc').filter((name) => /^\d+$/.test(name));
  const parents = new Map(
    pids.map((pid) => [pid, read(`/proc/${pid}/stat`).split(') ').pop().split(' ')[1]]),
  );
  const isInside = (pid) => pid === String(root) || (parents.has(pid) && isInside(parents.get(pid)));
  const sizes = pids
    .filter(isInside)
    .flatMap((pid) => [...read(`/proc/${pid}/smaps_rollup`).matchAll(/Pss_(?:Anon|Shmem):\s+(\d+)/g)]);
  return sizes.reduce((sum, [, kib]) => sum + Number(kib), 0) / 1024;
}

async function until(isDone) {
  for (const end = Date.now() + PATIENCE; !(await isDone()); await sleep(250))
    if (Date.now() > end) throw new Error('it did not finish');
}

async function checkAndDelete(file, { digest }) {
  const hash = createHash('sha256');
  for await (const piece of fs.createReadStream(file, { highWaterMark: MiB })) hash.update(piece);
  fs.rmSync(file);
  if (hash.digest('hex') !== digest) throw new Error(`${file} has the wrong bytes`);
}

/** In a new browser: the time from `begin` until `isDone`, and the most that its memory grew. */
async function inBrowser(engine, { url, ready, begin, isDone, check }) {
  const [home, downloads] = ['home-', 'downloads-'].map((name) => fs.mkdtempSync(path.join(folder, name)));
  const endings = [];
  try {
    const browser = await drive(engine, {
      home,
      downloads,
      driverPort: await freePort(),
      onEnd: (end) => endings.unshift(end),
    });
    const has = (selector) => browser.run(`!!document.querySelector('${selector}')`);
    await browser.open(url.replace('127.0.0.1', HOST));
    await until(() => has(ready));
    await sleep(5000);
    const before = memoryOfTree(browser.pid);
    let peak = before;
    const sampling = setInterval(() => (peak = Math.max(peak, memoryOfTree(browser.pid))), 1000);
    endings.unshift(() => clearInterval(sampling));
    const time = await seconds(async () => {
      await begin(browser);
      await until(async () => {
        if (await has('.error:not(:empty, [hidden])'))
          throw new Error(await browser.run(`document.querySelector('main').innerText`));
        return isDone({ has, downloads });
      });
    });
    clearInterval(sampling);
    await check(downloads);
    return { time, added: peak - before };
  } finally {
    for (const end of endings) await end();
  }
}

export async function pages() {
  const all = ENGINES.flatMap((engine) =>
    ['plain', 'link', 'request'].map((way) => [`${engine}-${way}`, true]),
  );
  const chosen = chosenRows(Object.fromEntries(all));
  const input = randomFile(SIZE);
  const name = path.basename(input.file);
  const [cert, key] = ['cert.pem', 'key.pem'].map((each) => path.join(folder, each));
  const subject = 'req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=127.0.0.1';
  execFileSync('openssl', [...subject.split(' '), '-out', cert, '-keyout', key], { stdio: 'pipe' });
  const port = await freePort();
  const config = await makeConfig(
    `MaxStoreBytes = ${8 * SIZE}\nHttpListen = "127.0.0.1:${port}"\nTlsCert = "${cert}"\nTlsKey = "${key}"\n`,
  );
  const relay = await startServer([...PK, 'server', '-config', config.file], port);
  const pk = (...args) =>
    execFileSync(PK[0], [PK[1], ...args, '-config', config.file], {
      env,
      encoding: 'utf8',
      stdio: 'pipe',
    }).trim();
  const plain = https.createServer(
    { cert: fs.readFileSync(cert), key: fs.readFileSync(key) },
    ({ url }, response) => {
      if (url !== `/${name}`)
        return response.setHeader('content-type', 'text/html').end(`<a href="${name}">Download</a>`);
      response.writeHead(200, {
        'content-length': SIZE,
        'content-type': 'application/octet-stream',
        'content-disposition': 'attachment',
      });
      fs.createReadStream(input.file, { highWaterMark: MiB }).pipe(response);
    },
  );
  await once(plain.listen(0, '127.0.0.1'), 'listening');

  const atPage = (link) => link.replace(/^.*\//, `https://127.0.0.1:${port}/`);
  const link = pk('send', input.file);
  const received = path.join(folder, 'received');
  const command = await seconds(() =>
    run([...PK, 'receive', '-o', received, link.replace(/^.*\//, `pk://127.0.0.1:${config.port}/`)]),
  );
  await checkAndDelete(received, input);

  const download = (url, ready) => ({
    url,
    ready,
    begin: (browser) => browser.click(ready),
    isDone: ({ downloads }) =>
      fs.readdirSync(downloads).length === 1 &&
      fs.statSync(path.join(downloads, name), { throwIfNoEntry: false })?.size === SIZE,
    check: (downloads) => checkAndDelete(path.join(downloads, name), input),
  });
  const upload = (request) => ({
    url: atPage(request),
    ready: '#request:not([hidden])',
    begin: (browser) => browser.upload('#files', [input.file]),
    isDone: ({ has }) => has('#sent .arrived'),
    check: () => (pk('receive', '-o', received, request), checkAndDelete(received, input)),
  });
  const ways = {
    plain: () => download(`https://127.0.0.1:${plain.address().port}/`, 'a'),
    link: () => download(atPage(link), '#actions button'),
    request: () => upload(pk('request', '-maxlen', String(SIZE / MiB))),
  };
  const row = (label, { time, added }) => [
    label,
    `${time.toFixed(1)} s`,
    (SIZE / MiB / time).toFixed(0),
    `${(command / time).toFixed(2)}×`,
    added?.toFixed(0) ?? '',
  ];
  const rows = [row('pk receive', { time: command })];
  for (const label of chosen) {
    const [engine, way] = label.split('-');
    rows.push(
      await inBrowser(engine, ways[way]()).then(
        (result) => row(label, result),
        (error) => [label, `Failed: ${error.message}`, '', '', ''],
      ),
    );
    console.error(rows.at(-1).join('  '));
  }
  printTable(
    `${SIZE / MiB} MiB through a link's page`,
    ['', 'Time', 'MiB/s', "Speed over the command's", 'MiB added'],
    rows,
  );
  plain.close();
  await relay.stop();
}
