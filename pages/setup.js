// The token comes after the #, so it is in no request's URL. A private key is stopped before it crosses the network.
const form = document.forms[0];
if (form) {
  if (location.hash) form.token.value = location.hash.slice(1);
  document.getElementById('token-row').hidden = form.token.value !== '';
  history.replaceState(null, '', location.pathname);
  const refuse = (event) => {
    const box = [form.key, form.domain, form.email].find(({ value }) =>
      /PRIVATE KEY|PuTTY-User/i.test(value),
    );
    if (!box) return;
    event.preventDefault();
    box.value = '';
    document.getElementById('key-problem').textContent =
      'That is a private key. It was not sent; keep it to yourself. Paste the public key, the file whose name ends in .pub.';
  };
  for (const name of ['input', 'submit']) form.addEventListener(name, refuse);
}
