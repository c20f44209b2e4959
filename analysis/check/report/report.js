"use strict";
for (const title of document.querySelectorAll("section:not(#verdict) > h2")) {
  element(document.querySelector("nav"), "a", title.textContent).href = `#${title.parentNode.id}`;
}
for (const link of document.querySelectorAll(".headline > a")) link.onclick = () => reveal(link.hash.slice(1));

document.getElementById("filter")?.addEventListener("input", ({target}) => {
  const wanted = target.value.trim().toLowerCase();
  for (const device of document.querySelectorAll(".device")) {
    const names = [...device.querySelectorAll("summary > b:first-child, td:first-child")];
    device.hidden = !names.some(name => name.textContent.toLowerCase().includes(wanted));
  }
});
