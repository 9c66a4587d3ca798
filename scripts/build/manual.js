// The man page, made from the tables of actions and options that also drive parsing and help.
import fs from 'node:fs';
import { build } from 'esbuild';

/** Node cannot import TypeScript in every version that pk supports. */
async function tables(common) {
  const { outputFiles } = await build({
    ...common,
    stdin: {
      contents: "export * from './actions.js'; export * from './options.js';",
      resolveDir: 'src/arguments',
    },
    format: 'esm',
    write: false,
  });
  return import(`data:text/javascript,${encodeURIComponent(outputFiles[0].text)}`);
}

/** Text stays text, and a dash or a quote stays the character that a shell needs. */
const roff = (text) =>
  text
    .replace(/[\\'`~^"-]/g, (sign) => ESCAPES[sign])
    .replace(
      /[^\n -~]/gu,
      (sign) => `\\[u${sign.codePointAt(0).toString(16).toUpperCase().padStart(4, '0')}]`,
    )
    .replace(/^\./gm, '\\&.');
const ESCAPES = {
  '\\': '\\e',
  "'": '\\(aq',
  '`': '\\(ga',
  '~': '\\(ti',
  '^': '\\(ha',
  '"': '\\(dq',
  '-': '\\-',
};

const sentence = (text) => roff(`${text[0].toUpperCase()}${text.slice(1)}.`);
const entry = (name, value, text) => [
  '.TP',
  `\\fB${roff(name)}\\fR${value ? ` \\fI${roff(value)}\\fR` : ''}`,
  roff(text),
];
const example = (lines) => ['.PP', '.RS 4', '.EX', ...lines.map(roff), '.EE', '.RE'];

/** Most actions take these, so they are explained once. */
const COMMON = ['config', 'connect', 'channel', 'timeout', 'datatimeout', 'json', 'quiet'];

function actionSection([name, { summary, operands = '', options, meanings = {}, examples }], OPTIONS) {
  const common = options.filter((option) => COMMON.includes(option) && !meanings[option]);
  return [
    `.SS "${roff(`pk ${name} ${operands}`.trim())}"`,
    sentence(summary),
    ...(common.length > 0
      ? [roff(`Common options: ${common.map((option) => `-${option}`).join(', ')}.`)]
      : []),
    ...options
      .filter((option) => !common.includes(option))
      .flatMap((option) =>
        entry(`-${option}`, OPTIONS[option].value, meanings[option] ?? OPTIONS[option].summary),
      ),
    ...example(examples),
  ];
}

export async function buildManual(common) {
  const { ACTIONS, OPTIONS } = await tables(common);
  const { version } = JSON.parse(fs.readFileSync('package.json', 'utf8'));
  const day = new Date(Number(process.env.SOURCE_DATE_EPOCH) * 1000 || Date.now()).toISOString().slice(0, 10);
  const lines = [
    `.TH PK 1 ${day} "pk ${version}" "User Commands"`,
    '.nh',
    '.ad l',
    '.SH NAME',
    roff('pk - an end-to-end encrypted clipboard and pipe between machines'),
    '.SH SYNOPSIS',
    '\\fBpk\\fR [\\fIACTION\\fR] [\\fIoptions\\fR] [\\fIoperands\\fR]',
    '.SH DESCRIPTION',
    'pk carries text, files and streams between your machines, through a relay that cannot read them.',
    'On one network, two commands set it up:',
    ...example([
      'desk$ pk invite',
      'laptop$ pk join 7-maple-orbit-tiger    # the code that it shows',
      'desk$ echo hello | pk copy',
      'laptop$ pk paste',
    ]),
    '.PP',
    roff('An action is a word or a flag: pk copy, or pk -copy. Options take one dash or two.'),
    '.SH ACTIONS',
    ...Object.entries(ACTIONS).flatMap((action) => actionSection(action, OPTIONS)),
    '.SH COMMON OPTIONS',
    ...COMMON.flatMap((option) => entry(`-${option}`, OPTIONS[option].value, OPTIONS[option].summary)),
    '.SH ENVIRONMENT',
    ...entry('PK_CONFIG', '', 'the configuration file, unless -config names one'),
    ...entry('PK_CHANNEL', '', 'the channel, unless -channel names one'),
    ...entry('PK_PASSWORD', '', "a link's password, in place of the prompt"),
    '.SH FILES',
    ...entry('~/.piknik.toml', '', "the configuration, with the group's keys"),
    ...entry('~/.piknik.toml.device', '', "this device's own keys"),
    ...entry('~/.piknik.toml.address', '', 'where the relay was last found, if it has moved'),
    ...entry('~/.local/state/pk/', '', "a relay's clips"),
    '.SH EXIT STATUS',
    '0 on success, 1 on any failure, and 2 on a mistake in the arguments.',
    '.SH SEE ALSO',
    'The guides and the reference are in the docs folder of the package.',
  ];
  fs.writeFileSync('dist/pk.1', `${lines.join('\n')}\n`);
}
