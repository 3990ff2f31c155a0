;; -*- mode: eask; lexical-binding: t -*-

(package "gemini" "0.1.0" "A Gemini agent that proposes changes")
(keywords "tools")
(license "GPL-3.0-or-later")

(package-file "elisp/gemini.el")
(files "elisp/*.el")
(load-paths "elisp" "test-elisp")

(depends-on "emacs" "28.1")
