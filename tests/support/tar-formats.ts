// Writes the trees of trees.ts in each format of tar, and shares no code with pk's own writer.
const bytes = (text) => Buffer.from(text, 'latin1');
const MAGIC = { v7: '', ustar: 'ustar\x0000', pax: 'ustar\x0000', gnu: 'ustar  ' };

export const END = Buffer.alloc(1024);

/** One header, with `content` after it. */
export function member({
  name,
  flag = '0',
  mode = 0o644,
  time = 1e9,
  target = '',
  content = '',
  prefix = '',
  format = 'ustar',
}) {
  const header = Buffer.alloc(512);
  const put = (offset, text) => bytes(text).copy(header, offset);
  put(0, name.slice(0, 100));
  put(100, mode.toString(8).padStart(7, '0'));
  put(124, content.length.toString(8).padStart(11, '0'));
  if (time >= 0) put(136, time.toString(8).padStart(11, '0'));
  else header.fill(0xff, 136, 148).writeInt32BE(time, 144);
  put(148, `        ${flag}${target.slice(0, 100)}`);
  put(257, MAGIC[format]);
  put(345, prefix);
  put(
    148,
    `${header
      .reduce((sum, byte) => sum + byte)
      .toString(8)
      .padStart(6, '0')}\0`,
  );
  return Buffer.concat([header, bytes(content), Buffer.alloc(-content.length & 511)]);
}

export function paxHeader(records, flag = 'x') {
  const lines = Object.entries(records).map(([key, value]) => {
    const rest = ` ${key}=${value}\n`;
    let length = rest.length;
    while (`${length}${rest}`.length !== length) length++;
    return `${length}${rest}`;
  });
  return member({ name: 'pax', flag, content: lines.join('') });
}

/** A format gives way to GNU's for an entry that it cannot hold. */
function entry(fields, format) {
  const { name, target = '', time, flag } = fields;
  if (format === 'pax')
    return [
      paxHeader({ path: name, linkpath: target, mtime: time }),
      member({ ...fields, name: 'short', time: 0, format }),
    ];
  const cut = name.lastIndexOf('/', name.length - 2);
  if (format === 'ustar' && cut > 0 && cut <= 155 && name.length - cut <= 101 && target.length <= 100)
    return [member({ ...fields, prefix: name.slice(0, cut), name: name.slice(cut + 1) })];
  if (format === 'v7' && name.length <= 100 && target.length <= 100)
    return [member({ ...fields, flag: ['0', '5'].includes(flag) ? '\0' : flag, format })];
  const long = (longFlag, text) =>
    text.length > 100
      ? [member({ name: '././@LongLink', flag: longFlag, content: `${text}\0`, format: 'gnu' })]
      : [];
  return [...long('K', target), ...long('L', name), member({ ...fields, format: 'gnu' })];
}

function entries(children, format, parent) {
  return Object.entries(children).flatMap(([name, node]) => {
    const at = parent + name;
    if (!node.children) return entry({ ...node, name: at, flag: node.target ? '2' : '0' }, format);
    return [
      ...entry({ ...node, name: `${at}/`, flag: '5' }, format),
      ...entries(node.children, format, `${at}/`),
    ];
  });
}

export const FORMATS = Object.keys(MAGIC);
export const archiveOf = (children, format = 'gnu') => Buffer.concat([...entries(children, format, ''), END]);
export const hardLink = (name, target, format) =>
  Buffer.concat(entry({ name, target, flag: '1', time: 0 }, format));
