// npm's `prepare` step: a full build, before a pack and on an install from git.
import fs from 'node:fs';
import path from 'node:path';
import './ready.js';

// For `npm install --global GIT_URL`, npm replaces the package's folder, dependencies and all, with a
// link to its temporary clone. It then unpacks the package through that link, and deletes the clone.
// So the folder is put back here.
const root = fs.realpathSync(path.join(import.meta.dirname, '..'));
const { npm_config_global: global, npm_config_global_prefix: prefix, npm_package_name: name } = process.env;
if (global === 'true' && prefix && name && path.basename(root).startsWith('git-clone')) {
  const installed = path.join(prefix, process.platform === 'win32' ? '' : 'lib', 'node_modules', name);
  if (
    fs.lstatSync(installed, { throwIfNoEntry: false })?.isSymbolicLink() &&
    fs.realpathSync(installed) === root
  ) {
    fs.unlinkSync(installed);
    const { packages } = JSON.parse(fs.readFileSync(path.join(root, 'package-lock.json'), 'utf8'));
    for (const [folder, { dev }] of Object.entries(packages)) {
      if (!folder || dev || !fs.existsSync(path.join(root, folder))) continue;
      fs.cpSync(path.join(root, folder), path.join(installed, folder), { recursive: true });
    }
  }
}
