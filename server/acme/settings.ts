export interface AcmeSettings {
  /** In lower case and ASCII. */
  domain: string;
  /** The authority's directory, an https URL. */
  directory: string;
  email?: string;
}
