;;; first-use-test.el --- From an install to a first answer  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; What a newcomer meets: no key, and perhaps no built program.

;;; Code:

(require 'test-helper)

(gemini-deftest gemini-a-first-run-without-a-key-leads-to-entering-one ()
  (push "GEMINI_API_KEY=" process-environment)
  (setq auth-sources (list (concat gemini-test-base "authinfo")))
  (gemini-test-say "First words.")
  (gemini-test-see "Enter a key (C-c j K)")
  (gemini-test-reply "With the key.")
  (let ((auth-source-save-behavior t))
    (cl-letf (((symbol-function 'read-passwd) (lambda (_) " test-key ")))
      (gemini-test-keys "C-c j K")))
  (gemini-test-see "With the key.")
  (should (equal (gemini-test-told) "First words.\nGo on."))
  (should (string-match-p "googleapis.com login apikey .*password test-key"
                          (gemini-test-read "../authinfo"))))

(gemini-deftest gemini-node-is-found-through-the-login-shell
    ("../shell" "#!/bin/sh\necho asked >> \"$0.log\"; printf Welcome; PATH=$LOGIN_PATH; eval \"$4\"")
  (set-file-modes "../shell" #o755)
  (let ((process-environment `("PATH=/nowhere" ,(concat "LOGIN_PATH=" (getenv "PATH"))
                               ,(concat "SHELL=" gemini-test-base "shell") ,@process-environment))
        (exec-path nil)
        (gemini--usual-folders nil)
        (gemini--login-path 'unknown))
    (gemini-test-say "Go." "Running.")
    (gemini-test-say "!git --version")
    (gemini-test-see "git version")
    (should (equal (gemini-test-read "../shell.log") "asked\n"))))

(gemini-deftest gemini-a-login-shell-that-hangs-is-given-up-on
    ("../shell" "#!/bin/sh\nexec sleep 600" "../bin/node" "")
  (dolist (file '("../shell" "../bin/node")) (set-file-modes file #o755))
  (let ((process-environment (cons (concat "SHELL=" gemini-test-base "shell") process-environment))
        (exec-path nil)
        (gemini--shell-seconds 0)
        (gemini--usual-folders (list (concat gemini-test-base "bin")))
        (gemini--login-path 'unknown))
    (should (equal (gemini--find-executable "node") (concat gemini-test-base "bin/node")))
    (should-not (get-process "gemini login shell"))))

(defconst gemini-test-dir-locals
  "((nil . ((gemini-arguments . (\"--model\" \"gemini-here\")) (compile-command . \"x\"))))")

(defun gemini-test-confirming (answer body)
  "Call BODY, giving ANSWER about local variables, and return those asked about."
  (let ((asked nil)
        (enable-local-variables t))
    (cl-letf (((symbol-function 'hack-local-variables-confirm)
               (lambda (all &rest _) (push (mapcar #'car all) asked) answer)))
      (funcall body))
    asked))

(gemini-deftest gemini-a-risky-directory-local-option-needs-consent
    (".dir-locals.el" gemini-test-dir-locals)
  (should (equal (gemini-test-confirming nil (lambda () (gemini-test-say "Go." "One.")))
                 '((gemini-arguments))))
  (should-not (equal (plist-get gemini--status :model) "gemini-here"))
  (gemini-test-confirming t #'gemini-restart)
  (gemini-test-say "Go." "Two.")
  (should (equal (plist-get gemini--status :model) "gemini-here"))
  (delete-file ".dir-locals.el")
  (gemini-restart)
  (should-not (string-search "has ended" (gemini-test-text)))
  (should-not gemini-arguments))

(gemini-deftest gemini-a-directory-local-option-is-asked-about-once
    (".dir-locals.el" gemini-test-dir-locals "a.txt" "")
  (should (length= (gemini-test-confirming
                    t (lambda () (find-file "a.txt") (gemini-test-say "Go." "One.")))
                   1))
  (should (equal (plist-get gemini--status :model) "gemini-here")))

(gemini-deftest gemini-a-directory-local-formatter-runs-from-any-buffer
    (".dir-locals.el" "((nil . ((gemini-format-function . delete-trailing-whitespace))))"
     "a.txt" "text  \n")
  (gemini-test-confirming t (lambda () (find-file-noselect "a.txt")))
  (gemini--format-accepted (gemini--task) (list (concat gemini-test-root "a.txt")))
  (should (equal (gemini-test-read "a.txt") "text\n")))

(gemini-deftest gemini-a-path-completes-straight-after-chinese-text ("cart.js" "")
  (gemini)
  (insert "请看@car")
  (completion-at-point)
  (should (string-suffix-p "请看@cart.js" (string-trim (buffer-string)))))

(defun gemini-test-end-demo (file)
  "End the demo's process as on leaving Emacs, and check that FILE is gone."
  (let ((process (get-process "gemini-demo")))
    (process-send-eof process)
    (gemini-test-wait (lambda () (not (process-live-p process))))
    (should-not (file-exists-p file))))

(gemini-deftest gemini-the-demo-keeps-to-its-own-project-and-cleans-up ()
  (gemini-demo)
  (let ((file buffer-file-name))
    (gemini-test-see "To review")
    (gemini-test-keys "C-c j i y y")
    (should (string-search "greatest - least" (gemini-test-read file)))
    (should (equal (gemini-test-read "../requests") ""))
    (find-file (concat gemini-test-root "own.txt"))
    (gemini-test-reply "Not from the script.")
    (gemini-focus-on-buffer "Hello.")
    (gemini-test-see "Not from the script.")
    (gemini-test-end-demo file)))

(gemini-deftest gemini-the-keys-that-the-demo-names-lead-to-a-commit ()
  (let ((gemini-check-automatically t)
        (process-environment `("GIT_CONFIG_GLOBAL=/dev/null" ,@process-environment)))
    (gemini-demo)
    (let* ((file buffer-file-name)
           (root default-directory)
           (states (lambda ()
                     (mapcar (lambda (task) (plist-get task :state))
                             (gemini--project-listed (gemini--project root))))))
      (should (string-search "C-c j n" (gemini-test-text (get-buffer "*gemini demo*"))))
      (gemini-test-see "To review")
      ;; This buffer is not the demo's own, and yet its task must go to the script.
      (find-file "test.js")
      (gemini-new-task "Add a mean")
      (gemini-test-wait (lambda () (equal (funcall states) '("ready" "ready"))))
      (find-file file)
      (gemini-test-keys "C-c j i n")
      (gemini-test-wait
       (lambda () (equal (plist-get (gemini--shown-run (gemini--task)) :text) "node test.js: exit 1")))
      (gemini-test-keys "DEL y y")
      (gemini-test-keys "C-c j C C-c C-c")
      (let ((default-directory root))
        (should (equal (gemini--git "show" "--name-only" "--format=%an: %s")
                       "Demo: Make the tests pass\n\nstats.js\n")))
      (should (equal (gemini-test-read "../requests") ""))
      (gemini-test-end-demo file))))

(defun gemini-test-as-source (build body)
  "Call BODY as if this package had come as source, which the script BUILD builds.
Say yes to each question, and return the questions."
  (let ((program (concat gemini-test-base "source/dist/cli.js"))
        (questions nil))
    (dolist (name '("elisp/gemini.el" "server/a.ts" "proposals/a.ts" "base/a.ts"))
      (gemini-test-write (concat "../source/" name) ""))
    (gemini-test-write "../source/scripts/prepare.mjs" build)
    (push (concat "BUILT=" (file-name-directory gemini-program)) process-environment)
    (cl-letf (((symbol-value 'gemini--checkout) (concat gemini-test-base "source/"))
              ((symbol-value 'gemini--bundled-program) program)
              (gemini-program program)
              (noninteractive nil)
              ((symbol-function 'y-or-n-p) (lambda (question) (push question questions))))
      (funcall body))
    (nreverse questions)))

(gemini-deftest gemini-source-is-built-at-first-use-and-again-when-it-is-newer ()
  (should
   (equal (gemini-test-as-source
           "import fs from 'node:fs';
            fs.cpSync(process.env.BUILT, 'dist', { recursive: true });
            fs.copyFileSync(process.env.BUILT + '../package.json', 'package.json');"
           (lambda ()
             (gemini-test-reply "Built.")
             (gemini-test-say "Hello.")
             (gemini-test-see "Built.")
             (gemini-restart)
             (set-file-times gemini-program (time-subtract nil 60))
             (gemini-restart)))
          '("Gemini's program is not built yet.  Build it now? "
            "Gemini has been updated.  Build its program again? "))))

(gemini-deftest gemini-a-build-that-fails-stays-in-view ()
  (gemini-test-as-source
   "console.error('no space left'); process.exit(1);"
   (lambda ()
     (should (equal (cadr (should-error (gemini))) "The build failed; see *gemini build*"))
     (should (get-buffer-window "*gemini build*"))
     (gemini-test-wait
      (lambda () (string-search "no space left" (gemini-test-text "*gemini build*")))))))

(ert-deftest gemini-loading-the-package-adds-no-hook-and-leaves-large-libraries-for-later ()
  (let ((lines (process-lines
                (or (getenv "EMACS") "emacs") "-Q" "--batch"
                "-L" (file-name-directory (locate-library "gemini")) "-l" "gemini"
                "--eval" "(print (seq-filter #'featurep '(gemini ediff flymake xref transient)))"
                "--eval" (format "(defalias 'traces '%S)"
                                 (symbol-function 'gemini-test-global-traces))
                "--eval" "(print (list 'hooks (traces)))")))
    (should (member "(gemini)" lines))
    (should (member "(hooks nil)" lines))))

(defun gemini-test-global-traces ()
  "Return each hook that has a function of the package, and each that it advises."
  (let ((ours (lambda (function)
                (and (not (string-search "gemini-test" (format "%s" function)))
                     (string-match-p "\\(\\`\\|[[( ']\\)gemini-" (format "%s" function)))))
        (found nil))
    (mapatoms
     (lambda (symbol)
       (when (and (string-match-p "-\\(hook\\|functions\\)\\'" (symbol-name symbol))
                  ;; Emacs leaves a copy of `after-revert-hook' in this one.
                  (not (eq symbol 'revert-buffer-internal-hook))
                  (default-boundp symbol)
                  (proper-list-p (default-value symbol))
                  (seq-some ours (default-value symbol)))
         (push symbol found))
       (advice-mapc (lambda (function _) (when (funcall ours function) (push symbol found)))
                    symbol)))
    (sort found #'string<)))

(gemini-deftest gemini-turning-the-mode-off-removes-every-hook-and-advice
    ("a.txt" (gemini-test-lines))
  ;; Eglot is advised once it is loaded, and Emacs 28 does not come with it.
  (cl-letf (((symbol-function 'eglot-handle-notification) #'ignore))
    (find-file "a.txt")
    (gemini-test-propose)
    (gemini-test-wait (lambda () gemini--marks))
    (gemini-test-keys "C-c j l q C-c j d q C-c j h q C-c j i q C-c j e q")
    (let ((traces (gemini-test-global-traces)))
      (should-not (seq-difference '(after-save-hook eglot-handle-notification find-file-hook
                                                    first-change-hook kill-emacs-hook)
                                  traces))
      (gemini-bridge-mode -1)
      (should-not (gemini-test-global-traces))
      (should-not (overlays-in (point-min) (point-max)))
      (gemini-bridge-mode)
      (should (equal (gemini-test-global-traces) traces)))))

(gemini-deftest gemini-a-mode-that-is-turned-off-at-once-adds-no-hook-later ()
  (gemini-bridge-mode -1)
  (let ((timers-ran nil))
    (gemini--later 0 (lambda () (setq timers-ran t)))
    (gemini-test-wait (lambda () timers-ran)))
  (should-not (gemini-test-global-traces)))

(gemini-deftest gemini-a-review-needs-no-mode ("a.txt" (gemini-test-lines))
  (gemini-bridge-mode -1)
  (gemini-test-propose)
  (gemini-diff-proposals)
  (gemini-test-keys "A")
  (should (equal (gemini-test-read "a.txt") (gemini-test-lines 2 "two" 20 "twenty")))
  (should (equal (with-current-buffer "*gemini*" (gemini--describe-status)) " 1%%")))

(gemini-deftest gemini-a-program-of-another-release-is-named-as-the-cause ()
  (cl-letf (((symbol-value 'gemini--protocol) 99))
    (should (string-match-p "does not speak protocol 99.*install both from one release"
                            (cadr (should-error (gemini-list-proposals) :type 'user-error))))
    (gemini-doctor)
    (should (string-match-p "error +protocol.*one release" (gemini-test-text "*gemini doctor*")))
    (gemini)
    (should (gemini-test-see "Install both from one release"))))

(provide 'first-use-test)
;;; first-use-test.el ends here
