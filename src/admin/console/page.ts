import { CONNECTION_WAYS } from '../explain/connection-ways.js';

export const ICON = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 24 24">
<path fill="#1f8a80" d="M1 11l10-9v20H1z"/><path fill="#7c8fe0" d="M23 11L13 2v20h10z"/></svg>`;

const card = (measure: string, title: string, unit: string, id = measure) => `
    <section class="card ${measure}"><h2>${title}</h2>
      <p class="figure"><b id="${id}-now">–</b> ${unit}</p>
      <div id="${id}-chart" class="chart"></div>
      <p class="axis"><span>last 60 samples</span><span id="${id}-peak"></span></p>
    </section>`;

const refusalsCard = (id: string, filter = '') => `
    <section class="card refused">
      <div class="title"><h2>Recent refusals</h2><button id="${id}-newer" type="button" hidden></button>${filter}</div>
      <div id="${id}" class="scroller" tabindex="0" role="group" aria-label="Recent refusals"></div>
    </section>`;

const TENANT_PAGE = `
  <div id="tenant-page" hidden>
    <nav><a href="#">All tenants</a><span aria-hidden="true">/</span>
      <h2 id="tenant-name" tabindex="-1"></h2><span id="tenant-state"></span>
    </nav>
    <p id="tenant-problem" class="problem" role="alert"></p>
    <div id="tenant-report">
      <div class="totals">
        ${card('load', 'Load', 'statements/s', 'tenant-load')}
        ${card('latency', 'Mean latency', 'ms', 'tenant-latency')}
        ${card('refusals', 'Refusals', 'per second', 'tenant-refusals')}
        <section class="card"><h2>Placement</h2><dl id="placement"></dl></section>
      </div>
      <p id="unlabelled" class="note"></p>
      <div class="sided">
        <div>
          <section class="card"><h2>Costliest statements</h2>
            <table class="costs">
              <thead><tr><th>Statement</th><th>Total</th><th>Calls</th><th>Mean</th><th>Slowest</th></tr></thead>
              <tbody id="statements"></tbody>
            </table>
            <p id="no-statements" class="empty">No statement has been counted.</p>
            <p id="statements-note" class="note"></p>
          </section>
          ${refusalsCard('tenant-refused')}
        </div>
        <div>
          <section class="card"><h2>Limits</h2><dl id="limits"></dl></section>
          <section class="card"><h2>Logins</h2><dl id="tenant-logins"></dl><p id="login-count" class="note"></p></section>
        </div>
      </div>
    </div>
  </div>`;

/** Its addresses are relative, so that a reverse proxy can serve it under a prefix. */
export const PAGE = `<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>partywall console</title>
<link rel="icon" href="console/icon.svg">
<link rel="stylesheet" href="console/style.css">
<script type="module" src="console/main.js"></script>
</head>
<body>
<header>
  <h1><img src="console/icon.svg" alt="" width="22" height="22">partywall</h1>
  <span id="status" role="status"></span>
  <button id="sign-out" class="quiet" type="button" hidden>Sign out</button>
</header>
<noscript><p class="empty">The console needs JavaScript.</p></noscript>
<form id="sign-in" class="card" hidden>
  <h2>Sign in</h2>
  <label>Admin token <input id="token" type="password" autocomplete="current-password" required></label>
  <p class="note">The <code>admin_token</code> of this proxy's config. It is kept until the tab closes.</p>
  <p id="sign-in-problem" class="problem" role="alert"></p>
  <button>Sign in</button>
</form>
<main id="console" hidden>${TENANT_PAGE}
  <div class="totals">
    ${card('load', 'Load', 'statements/s')}
    ${card('latency', 'Mean latency', 'ms')}
    ${card('refusals', 'Refusals', 'per second')}
    <section class="card"><h2>Pools</h2><div id="pools"></div><p id="clients" class="note"></p></section>
  </div>
  <section class="card">
    <div class="title"><h2>Tenants</h2>
      <input id="search" type="search" placeholder="Find a tenant" aria-label="Find a tenant" maxlength="200">
    </div>
    <table>
      <thead><tr><th>Tenant</th><th>Statements/s</th><th>Latency, ms</th><th>Refusals so far</th></tr></thead>
      <tbody id="tenants"></tbody>
    </table>
    <p id="tenant-count" class="note"></p>
  </section>
  <div class="halves">
    <section class="card"><h2>Playground</h2>
      <form id="playground">
        <div class="asker">
          <label>Login <input id="login" list="logins" placeholder="optional" autocapitalize="off"></label>
          <label>Tenant <input id="tenant" list="tenant-names" placeholder="optional" autocapitalize="off"></label>
          <label>Named by <select id="by">
            <option value="">any allowed way</option>
            ${CONNECTION_WAYS.map((way) => `<option>${way}</option>`).join('')}
          </select></label>
        </div>
        <datalist id="logins"></datalist><datalist id="tenant-names"></datalist>
        <label>Statement <textarea id="sql" rows="2" spellcheck="false" placeholder="SELECT …" required></textarea></label>
        <div class="title"><p class="note">The statement is never run.</p><button id="explain">Explain</button></div>
      </form>
      <div id="explanations" aria-live="polite"></div>
    </section>
    ${refusalsCard('refusals', '<select id="refused" aria-label="Refusals of"></select>')}
  </div>
  <section class="card">
    <div class="title"><h2>Doctor</h2><button id="examine" type="button">Run the doctor</button></div>
    <div id="findings" aria-live="polite">
      <p class="note">It looks for tables, keys and functions that isolation does not cover, and changes nothing.</p>
    </div>
  </section>
</main>
</body>
</html>
`;
