// Builds the main page and the page for a link, gzipped, as they are served.
import fs from 'node:fs';
import path from 'node:path';
import { gzipSync } from 'node:zlib';
import { build } from 'esbuild';

const browserPrimitives = {
  name: 'browser-primitives',
  setup: (bundler) =>
    bundler.onResolve({ filter: /\/primitives\.js$/ }, () => ({
      path: path.resolve('crypto/primitives.browser.ts'),
    })),
};

export async function buildPage(common) {
  const page = await build({
    ...common,
    entryPoints: [
      'web/main.ts',
      'web/style.css',
      'web/index.html',
      'web/icon.svg',
      'web/link/link.ts',
      'web/link/link.html',
      'web/app/worker.ts',
      'web/app/download-worker.ts',
      'web/app/manifest.json',
      'web/app/*.png',
    ],
    entryNames: '[name]',
    alias: { 'node:buffer': './web/archive/buffer.ts' },
    loader: { '.html': 'copy', '.svg': 'copy', '.png': 'copy', '.json': 'copy' },
    outdir: 'dist/page',
    platform: 'browser',
    target: 'es2022',
    format: 'esm',
    plugins: [browserPrimitives],
    minify: true,
    metafile: true,
    write: false,
  });
  fs.mkdirSync('dist/page');
  for (const { path: file, contents: bytes } of page.outputFiles)
    fs.writeFileSync(`${file}.gz`, gzipSync(bytes));
  return page;
}
