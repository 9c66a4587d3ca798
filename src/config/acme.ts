import type { AcmeSettings } from '../../server/acme/settings.js';
import type { Config } from './config.js';
import { configError, domainName } from './values.js';

const LETS_ENCRYPT = 'https://acme-v02.api.letsencrypt.org/directory';

/** Names that are nobody's (RFC 2606, 6762, 8375), or only a private network's. */
const NOT_PUBLIC =
  /(?:^|\.)(?:test|example|invalid|localhost|local|internal|lan|home\.arpa|example\.(?:com|net|org))$/;

/** What a mailto: URL can hold as it is. */
const EMAIL = /^[\w.+'=~-]{1,64}@[a-z\d.-]{1,253}$/i;

function directoryOf(text: string, source: string): string {
  const url = URL.parse(text);
  if (url?.protocol !== 'https:' || url.username || url.password || /\s/.test(text))
    throw configError(`${source} must be a whole https:// address with no user, as in ${LETS_ENCRYPT}`);
  return url.href;
}

export function acmeSettings(config: Config): AcmeSettings | undefined {
  if (!config.domain) return undefined;
  const domain = domainName(config.domain, 'Domain');
  const email = config.acmeEmail?.trim() || undefined;
  if (email && !EMAIL.test(email)) throw configError('AcmeEmail must be one address, as in you@example.org');
  const named = config.acmeDirectory || process.env.PK_ACME_DIRECTORY;
  if (!named && NOT_PUBLIC.test(domain))
    throw configError(
      `Let's Encrypt gives no certificate for ${domain}, which is no public name. Use a name of your own, or set AcmeDirectory to a private authority`,
    );
  const source = config.acmeDirectory ? 'AcmeDirectory' : 'PK_ACME_DIRECTORY';
  return { domain, email, directory: named ? directoryOf(named.trim(), source) : LETS_ENCRYPT };
}
