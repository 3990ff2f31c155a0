// Loaded only for a proxy. Importing these opens standard error, which importing our SDK must not.
export { HttpProxyAgent } from 'http-proxy-agent';
export { HttpsProxyAgent } from 'https-proxy-agent';
