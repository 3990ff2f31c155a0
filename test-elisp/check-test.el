;;; check-test.el --- Checks, second rounds and commits  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; The check that runs again by itself, what a review remembers, and its end.

;;; Code:

(require 'test-helper)
(require 'ediff)

(defconst gemini-test-fixable
  (list "code" (gemini-test-lines) "tests/a.sh" "true\n")
  "The files for `gemini-test-fix'.")

(defun gemini-test-fix ()
  "Have the model change two lines of the code, test the first, and run that test."
  (gemini-test-turn (gemini-test-edit "code" "line 2." "two")
                    (gemini-test-edit "code" "line 20." "twenty")
                    (gemini-test-edit "tests/a.sh" "true" "grep two code || ! echo code:2: no two")
                    (gemini-test-call "run_shell_command" :command "sh tests/a.sh" :check t)))

(defmacro gemini-deftest-on-fix (name &rest body)
  "Define the test NAME, whose BODY is run after `gemini-test-fix'."
  (declare (indent 1))
  `(ert-deftest ,name ()
     (gemini-test-run gemini-test-fixable
                      (lambda ()
                        (setq gemini-check-automatically t)
                        (with-current-buffer (messages-buffer)
                          (let ((inhibit-read-only t)) (erase-buffer)))
                        (gemini-test-fix)
                        ,@body))))

(defun gemini-test-hear (text)
  "Wait for a message with TEXT in it."
  (gemini-test-wait (lambda () (string-search text (gemini-test-text (messages-buffer))))))

(defun gemini-test-show (text)
  "Wait until the current buffer has TEXT in it."
  (let ((buffer (current-buffer)))
    (gemini-test-wait (lambda () (string-search text (gemini-test-text buffer))))))

(defun gemini-test-git (&rest arguments)
  "Return what git prints for ARGUMENTS in the project."
  (let ((default-directory gemini-test-root)) (apply #'gemini--git arguments)))

(defun gemini-test-commit-all ()
  "Commit the project's files."
  (gemini-test-git "config" "user.name" "Test")
  (gemini-test-git "config" "user.email" "test@example.com")
  (gemini-test-git "add" "-A")
  (gemini-test-git "commit" "-m" "core: begin"))

;;;; Checks

(gemini-deftest-on-fix gemini-a-dropped-hunk-turns-the-check-red
  (gemini-test-see "Checked: sh tests/a.sh: exit 0; the new tests fail without the change")
  (gemini-test-keys "C-c j d")
  (gemini-test-show "sh tests/a.sh: exit 0; the new tests fail without the change\n")
  (gemini-test-keys "x")
  (gemini-test-hear "Without this, it FAILS")
  (gemini-test-keys "n x")
  (gemini-test-hear "Without this, it passes")
  (gemini-test-keys "p k")
  (gemini-test-show "; sh tests/a.sh: exit 1\n")
  (gemini-test-keys "x")
  (gemini-test-hear "It fails now.  Without this, it FAILS")
  (gemini-test-keys "O")
  (next-error)
  (set-buffer (window-buffer))
  (should (equal (list (buffer-name) (line-number-at-pos)) '("code" 2))))

(gemini-deftest-on-fix gemini-a-review-ends-with-whether-what-was-taken-passes
  (gemini-test-keys "C-c j i n y y")
  (gemini-test-hear "What you took FAILS (sh tests/a.sh: exit 1)")
  (gemini-test-wait (lambda () (string-search "check failed" (gemini--lighter))))
  (gemini-test-reply "Done.")
  (gemini-test-keys "C-c j F")
  (gemini-test-settle)
  (should (string-search "code:2: no two" (gemini-test-told)))
  (gemini-test-keys "C-c j U")
  (should (equal (list "code" (gemini-test-read "code") "tests/a.sh" (gemini-test-read "tests/a.sh"))
                 gemini-test-fixable))
  (should (equal (gemini-test-pending) '("code" "tests/a.sh"))))

(gemini-deftest-on-fix gemini-a-slow-check-waits-for-its-key
  (let ((gemini-check-seconds 0))
    (gemini-test-keys "C-c j d k")
    (gemini-test-show "out of date: sh tests/a.sh: exit 0 (it took ")
    (gemini-test-keys "t")
    (gemini-test-hear "What you would get FAILS")
    (gemini-test-keys "C-c j t RET")
    (with-current-buffer "*gemini test*" (gemini-test-show "no two"))))

(gemini-deftest-on-fix gemini-ediff-checks-the-proposal-as-it-is-edited
  (gemini--ediff-path (gemini--task) (concat gemini-test-root "code"))
  (let ((header (lambda () (buffer-local-value 'header-line-format (get-file-buffer
                                                                    (concat gemini-test-root "code"))))))
    (gemini-test-keys "C-c C-x")
    (gemini-test-hear "Without this, it FAILS")
    (gemini-test-keys "a")
    (gemini-test-wait (lambda () (string-suffix-p ", sh tests/a.sh: exit 1" (funcall header))))
    (with-current-buffer (gemini--ediff-b gemini--ediff) (insert "two again\n"))
    (gemini-test-wait (lambda () (string-suffix-p ", sh tests/a.sh: exit 0" (funcall header))))))

(gemini-deftest gemini-no-marker-of-a-conflict-reaches-the-file ("a.txt" (gemini-test-lines))
  (gemini-test-propose)
  (gemini-test-write "a.txt" (gemini-test-lines 2 "mine"))
  (gemini-test-keys "C-c j e b")
  (should (equal (gemini-test-text "a.txt") (gemini-test-lines 2 "mine")))
  (ediff-copy-B-to-A nil)
  (let ((this-command 'ediff-copy-B-to-A)) (gemini--ediff-after-command))
  (should-error (gemini-ediff-reject) :type 'user-error)
  (should (equal (gemini-test-read "a.txt") (gemini-test-lines 2 "mine"))))

;;;; What a review remembers

(gemini-deftest gemini-a-second-round-is-about-what-is-new ("a.txt" (gemini-test-lines))
  (gemini-test-propose)
  (gemini-test-keys "C-c j i m" "Why?")
  (gemini-test-keys "q")
  (gemini-test-turn (gemini-test-edit "a.txt" "line 11." "eleven"))
  (gemini--stop-service gemini-test-root)
  (gemini-test-keys "C-c j d")
  (should (looking-at-p "@@.*@@ new$"))
  (should (equal (mapcar (lambda (line) (cadr (split-string line " @@ ")))
                         (seq-filter (apply-partially #'string-prefix-p "@@")
                                     (split-string (buffer-string) "\n")))
                 '("seen, remark: Why?" "new" "seen")))
  (gemini-test-keys "=")
  (should (string-search "-line 11.\n+eleven\n" (buffer-string)))
  (should-not (string-search "+two" (buffer-string)))
  (gemini-test-keys "C-c j i y")
  (should-not gemini--walk)
  (should (equal (gemini-test-read "a.txt") (gemini-test-lines 11 "eleven"))))

(gemini-deftest gemini-a-hunk-is-split-or-a-region-taken ("a.txt" (gemini-test-lines))
  (gemini-test-turn (gemini-test-edit "a.txt" "line 2." "two")
                    (gemini-test-edit "a.txt" "line 4." "four")
                    (gemini-test-edit "a.txt" "line 20.\n" "line 20.\nfirst\nsecond\n"))
  (gemini-test-keys "C-c j i s n y q")
  (should (equal (gemini-test-read "a.txt") (gemini-test-lines 4 "four")))
  (gemini-test-keys "C-c j d")
  (search-forward "+second")
  (let ((transient-mark-mode t)) (gemini-test-keys "C-SPC C-a a"))
  (should (equal (gemini-test-read "a.txt") (gemini-test-lines 4 "four" 20 "line 20.\nsecond")))
  (should (string-search "+first\n second\n" (buffer-string))))

(gemini-deftest gemini-a-summary-counts-all-that-is-pending ("a" "1\n" "b" "1\n")
  (gemini-test-turn (gemini-test-edit "a" "1" "2"))
  (gemini-test-turn (gemini-test-edit "b" "1" "2"))
  (gemini-test-see "  a  +1 -1\n  b  +1 -1\n"))

;;;; Finishing

(defun gemini-test-accept-beside-own-edit ()
  "Accept a change to a committed a.txt, in which the user has changed line 11."
  (gemini-test-commit-all)
  (gemini-test-write "a.txt" (gemini-test-lines 11 "mine"))
  (gemini-test-propose)
  (gemini-test-keys "C-c j d A"))

(gemini-deftest gemini-a-commit-has-only-what-was-accepted ("a.txt" (gemini-test-lines))
  (gemini-test-accept-beside-own-edit)
  (gemini-test-keys "C-c j C")
  (should (derived-mode-p 'vc-git-log-edit-mode))
  (should (equal (buffer-string) "Summary: Go\n\nDone.\n"))
  (gemini-test-reply "core: spell numbers\n\nThey read better.")
  (gemini-test-keys "C-c j C")
  (gemini-test-show "They read better.")
  (should (string-match-p "core: begin\\(.\\|\n\\)*\\+twenty" (gemini-test-told)))
  (should-not (string-search "+mine" (gemini-test-told)))
  (gemini-test-keys "C-c C-c")
  (should (equal (gemini-test-git "log" "-1" "--format=%B")
                 "core: spell numbers\n\nThey read better.\n\n"))
  (should (equal (gemini-test-git "show" "HEAD:a.txt") (gemini-test-lines 2 "two" 20 "twenty")))
  (should (equal (gemini-test-read "a.txt") (gemini-test-lines 2 "two" 11 "mine" 20 "twenty")))
  (should-error (gemini-commit) :type 'user-error))

(gemini-deftest gemini-no-commit-begins-if-nothing-can-be-staged ("a.txt" "committed\n")
  (gemini-test-commit-all)
  (write-region "mine\n" nil "a.txt")
  (gemini-test-run-command "echo proposed > a.txt")
  (gemini-test-keys "C-c j l A")
  (should (equal (should-error (gemini-commit))
                 '(user-error "Nothing is staged, as it changes your uncommitted lines: a.txt"))))

(gemini-deftest gemini-the-draft-does-not-tell-of-a-hunk-dropped-in-ediff ("a.txt" (gemini-test-lines))
  (gemini-test-commit-all)
  (gemini-test-propose)
  (gemini-test-keys "C-c j e b a C-c C-c C-c j C")
  (should (equal (string-trim (buffer-string)) "Summary: Go")))

(gemini-deftest gemini-an-accepted-dependency-is-installed-with-a-key
    ("package.json" "{}\n" "dep/package.json" "{\"name\": \"dep\", \"version\": \"1.0.0\"}\n")
  (gemini-test-turn (gemini-test-edit "package.json" "{}" "{\"dependencies\": {\"dep\": \"file:dep\"}}"))
  (gemini-test-keys "C-c j d A")
  (gemini-test-hear "runs npm install")
  (let ((process-environment `("npm_config_offline=true" ,@process-environment)))
    (gemini-test-keys "C-c j I"))
  (with-current-buffer "*gemini install*" (gemini-test-show "Compilation finished"))
  (should (gemini-test-read "node_modules/dep/package.json")))

(provide 'check-test)
;;; check-test.el ends here
