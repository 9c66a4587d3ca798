// A rule for the linter. The usual one, import/no-cycle, passes over imports of types, and those made most circles.
import fs from 'node:fs';
import path from 'node:path';
import ts from 'typescript';

const sourceOf = (file, name) => path.resolve(path.dirname(file), name).replace(/\.js$/, '.ts');
const known = new Map();

function importsOf(file) {
  if (!known.has(file)) {
    const text = fs.existsSync(file) ? fs.readFileSync(file, 'utf8') : '';
    const names = ts.preProcessFile(text).importedFiles.map(({ fileName }) => fileName);
    known.set(
      file,
      names.filter((name) => name.startsWith('.')).map((name) => sourceOf(file, name)),
    );
  }
  return known.get(file);
}

/** The shortest chain of imports from one file to another, if there is one. */
function chainBetween(start, end) {
  const chains = new Map([[start, [start]]]);
  for (const [file, chain] of chains) {
    if (file === end) return chain;
    for (const next of importsOf(file)) if (!chains.has(next)) chains.set(next, [...chain, next]);
  }
  return undefined;
}

export const noCircles = {
  create({ filename, cwd, report }) {
    function check({ source }) {
      const chain =
        source?.value?.startsWith('.') && chainBetween(sourceOf(filename, source.value), filename);
      const names = chain && chain.map((file) => path.relative(cwd, file)).join(' > ');
      if (names) report({ node: source, message: `This import makes a circle: ${names}` });
    }
    return { 'ImportDeclaration, ImportExpression, ExportNamedDeclaration, ExportAllDeclaration': check };
  },
};
