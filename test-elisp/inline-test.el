;;; inline-test.el --- Tests of reviewing in the buffer  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; The walk over hunks, marks, rewrites, remarks, the formatter and the user's
;; own test command.

;;; Code:

(require 'test-helper)
(cl-eval-when (compile) (require 'ediff))

(defun gemini-test-shown (&optional property)
  "Return the text that overlays add, or that under the face PROPERTY."
  (mapconcat (lambda (overlay)
               (cond ((not property)
                      (if (eq (overlay-get overlay 'face) 'diff-added)
                          (concat (substring (overlay-get overlay 'before-string) 1) "\n")
                        (overlay-get overlay 'after-string)))
                     ((eq (overlay-get overlay 'face) property)
                      (buffer-substring (overlay-start overlay) (overlay-end overlay)))))
             (overlays-in (point-min) (point-max)) ""))

(defun gemini-test-propose-all (&rest files)
  "Have the model change lines 2 and 20 of each of FILES."
  (apply #'gemini-test-turn (mapcan (lambda (file)
                                      (list (gemini-test-edit file "line 2." "line two.")
                                            (gemini-test-edit file "line 20." "twenty")))
                                    files)))

(gemini-deftest gemini-a-walk-takes-one-key-a-hunk-across-files-in-path-order
    ("a" (gemini-test-lines) "b/c" (gemini-test-lines) "d" (gemini-test-lines) "gone" "x\n")
  (gemini-test-propose-all "d" "a" "b/c")
  (gemini-test-turn (gemini-test-call "write_file" :file_path "new" :content "new\n")
                    (gemini-test-call "delete_file" :file_path "gone"))
  (gemini-test-keys "C-c j i")
  (should (equal (list (buffer-name) (line-number-at-pos) (buffer-string))
                 (list "a" 2 (gemini-test-lines))))
  (should (equal (gemini-test-shown) "line two.\n"))
  (should (equal (gemini-test-shown 'diff-refine-removed) "2"))
  (gemini-test-keys "y n SPC DEL SPC ! ! n")
  (should (string-search "+new" (buffer-string)))
  (gemini-test-keys "y")
  (should (equal (mapcar #'gemini-test-read '("a" "b/c" "d" "gone" "new"))
                 (list (gemini-test-lines 2 "line two.") (gemini-test-lines 20 "twenty")
                       (gemini-test-lines 2 "line two." 20 "twenty") "x\n" "new\n")))
  (should (equal (gemini-test-pending) '("b/c")))
  (should (equal (buffer-name) "start"))
  (should-not (or gemini--walk (get-buffer "a") (get-buffer "*gemini hunk*"))))

(gemini-deftest gemini-a-walk-saves-a-file-when-it-leaves-it
    ("a" (gemini-test-lines) "b" (gemini-test-lines) "c" (gemini-test-lines)
     "d" (gemini-test-lines))
  (gemini-test-propose-all "a" "b" "c" "d")
  (gemini-test-keys "C-c j i")
  (pcase-dolist (`(,file ,key . ,rest) '(("a" "y" 20 "twenty") ("b" "n") ("c" "SPC") ("d" "C-n")))
    (gemini-test-keys "y")
    (should (string-search "line two." (buffer-string)))
    (should (equal (gemini-test-read file) (gemini-test-lines)))
    (gemini-test-keys key)
    (should (equal (gemini-test-read file) (apply #'gemini-test-lines 2 "line two." rest))))
  (should (equal (gemini-test-pending) '("c" "d")))
  (should (string-prefix-p "<review>
a: accepted.
b: a part was accepted.
b: what remained was rejected.
c: a part was accepted, and the rest is still pending." (gemini-test-turn))))

(gemini-deftest gemini-del-goes-back-over-any-key-of-a-walk
    ("a" (gemini-test-lines) "b" (gemini-test-lines) "c" (gemini-test-lines) "gone" "x\n" "z" "z\n")
  (gemini-test-propose-all "a" "b" "c")
  (gemini-test-turn (gemini-test-call "write_file" :file_path "new" :content "new\n")
                    (gemini-test-call "delete_file" :file_path "gone")
                    (gemini-test-edit "z" "z" "Z"))
  (gemini-test-keys "C-c j i")
  (let* ((keys '("n" "y" "y" "n" "SPC" "!" "y" "n"))
         (look (lambda () (list (buffer-name) (point) (gemini--text) (gemini-test-shown))))
         (seen (mapcar (lambda (key) (prog1 (funcall look) (gemini-test-keys key))) keys)))
    (should (equal (gemini-test-pending) '("c" "z")))
    (dolist (before (reverse seen))
      (gemini-test-keys "DEL")
      (should (equal (funcall look) before))))
  (gemini-test-keys "q")
  (should (equal (gemini-test-read "b") (gemini-test-lines)))
  (should (equal (save-current-buffer (gemini-test-turn)) "Go."))
  (gemini-test-keys "C-c j i n")
  (gemini-test-run-command "sed -i s/twenty/TWENTY/ a")
  (gemini-test-keys "DEL y q")
  (should (equal (gemini-test-read "a") (gemini-test-lines 20 "TWENTY"))))

(gemini-deftest gemini-del-needs-no-save-and-works-after-the-last-hunk-and-with-a-formatter
    ("a.txt" (gemini-test-lines) "b.txt" (gemini-test-lines))
  (find-file "a.txt")
  (gemini-test-propose-all "a.txt" "b.txt")
  (insert "mine\n")
  (let ((gemini-format-function (lambda () (upcase-region (point-min) (point-max)))))
    (gemini-test-keys "C-c j i y DEL")
    (should (equal (gemini-test-read "a.txt") (gemini-test-lines)))
    (gemini-test-keys "y y DEL DEL n n n n")
    (should-not (gemini-test-pending))
    (gemini-test-keys "DEL y"))
  (should (equal (gemini-test-read "a.txt") (concat "mine\n" (gemini-test-lines))))
  (should (equal (gemini-test-read "b.txt") (upcase (gemini-test-lines 20 "twenty")))))

(gemini-deftest gemini-a-walk-ends-with-any-other-key-and-refuses-what-has-changed
    ("a" (gemini-test-lines))
  (find-file "a")
  (gemini-test-propose-all "a")
  (gemini-test-keys "C-c j i z y")
  (should (string-search "zyline 2." (buffer-string)))
  (should (equal (gemini-test-shown) ""))
  (revert-buffer t t)
  (gemini-test-keys "C-c j i")
  (gemini-test-run-command "sed -i s/two/TWO/ a")
  (gemini-test-keys "y")
  (should (equal (gemini-test-read "a") (gemini-test-lines)))
  (should (equal (gemini-test-shown) "line TWO.\n"))
  (gemini-test-keys "y u e")
  (should (equal (gemini-test-read "a") (gemini-test-lines)))
  (gemini-test-keys "C-c C-c")
  (should (equal (gemini-test-read "a") (gemini-test-lines 2 "line TWO." 20 "twenty"))))

(gemini-deftest gemini-a-visited-file-shows-its-proposal-and-gets-no-margin ("a" (gemini-test-lines))
  (find-file "a")
  (gemini-test-propose-all "a")
  (gemini-test-wait (lambda () (= (length gemini--marks) 2)))
  (should (equal (mapcar (lambda (mark) (line-number-at-pos (overlay-start mark))) gemini--marks)
                 '(20 2)))
  (should (memq :inverse-video (overlay-get (car gemini--marks) 'face)))
  (should (= left-margin-width 0))
  (setq left-margin-width 2)
  (gemini--update-marks gemini-test-root)
  (gemini-test-wait (lambda () (overlay-get (car gemini--marks) 'before-string)))
  (gemini-test-keys "C-c j i !")
  (gemini-test-wait (lambda () (not gemini--marks))))

(gemini-deftest gemini-remarks-from-every-view-go-as-one-prompt ("a" (gemini-test-lines))
  (gemini-test-propose-all "a")
  (gemini-test-keys "C-c j i m" "not y or n")
  (gemini-test-keys "q C-c j l m" "add a test")
  (gemini-test-keys "C-c j d m" "in the diff")
  (gemini-test-keys "C-c j e n C-c C-a" "in ediff")
  (gemini-test-reply "Done.")
  (gemini-test-keys "q C-c j s")
  (gemini-test-settle)
  (should (string-match-p (concat "\\+line two[^\0]*proposed:\ntwenty[^\0]*1. a: not y or n\n"
                                  "2. a: add a test\n3. a: in the diff\n4. a: in ediff")
                          (gemini-test-told)))
  (should-error (gemini-send-remarks) :type 'user-error))

(gemini-deftest gemini-the-formatter-runs-once-a-file-is-decided-as-its-own-undo-step
    ("a.txt" (gemini-test-lines))
  (find-file "a.txt")
  (gemini-test-propose-all "a.txt")
  (let ((gemini-format-function (lambda () (upcase-region (point-min) (point-max))))
        (taken (gemini-test-lines 2 "line two.")))
    (gemini-test-keys "C-c j i y")
    (should (equal (buffer-string) taken))
    (gemini-test-keys "n")
    (should (equal (gemini-test-read "a.txt") (upcase taken)))
    (gemini-test-keys "C-/")
    (should (equal (buffer-string) taken))))

(gemini-deftest gemini-ediff-moves-on-by-itself-and-announces-a-newer-revision
    ("a" (gemini-test-lines) "b" (gemini-test-lines) "c" (gemini-test-lines))
  (gemini-test-propose-all "b" "c" "a")
  (gemini-test-keys "C-c j e b a a a")
  (should (equal (buffer-name ediff-buffer-A) "c"))
  (should (equal (gemini-test-read "a") (gemini-test-lines 2 "line two.")))
  (should (equal (gemini-test-pending) '("c")))
  (gemini-test-run-command "echo more >> c")
  (gemini-test-wait (lambda () (string-search "newer revision"
                                              (buffer-local-value
                                               'header-line-format (get-buffer "c"))))))

(gemini-deftest gemini-an-open-review-comes-to-the-current-tab ("a" (gemini-test-lines))
  (gemini-test-propose-all "a")
  (gemini-test-keys "C-c j e")
  (tab-bar-new-tab)
  (unwind-protect
      (progn (switch-to-buffer "start")
             (gemini-test-keys "C-c j e")
             (should (and (= (gemini--current-tab) 1) (get-buffer-window "a")))
             (gemini-test-keys "q")
             (should (equal (list (gemini--current-tab) (count-windows)) '(1 1))))
    (tab-bar-close-tab)
    (tab-bar-mode -1)))

(gemini-deftest gemini-a-defun-is-rewritten-in-one-request-and-refined
    ("a.el" "(defun a ()\n  1)\n\n(defun b ()\n  2)\n")
  (find-file "a.el")
  (search-forward "2")
  (gemini-test-reply "Here:\n```elisp\n(defun b ()\n  3)\n```" "(defun b ()\n  4)")
  (gemini-test-keys "C-c j w" "Add one.")
  (gemini-test-wait (lambda () (string-search "(defun b ()\n  3)\n" (gemini-test-shown))))
  (should-not (buffer-modified-p))
  (should-not (string-search "functionDeclarations" (gemini-test-read "../requests")))
  (gemini-test-keys "r" "Again.")
  (gemini-test-wait (lambda () (string-search "4)" (gemini-test-shown))))
  (gemini-test-keys "y")
  (should (equal (buffer-string) "(defun a ()\n  1)\n\n(defun b ()\n  4)\n"))
  (should (equal (gemini-test-shown) ""))
  (gemini-test-keys "C-/")
  (should (equal (buffer-string) (gemini-test-read "a.el"))))

(gemini-deftest gemini-a-rewrite-never-replaces-what-was-typed-meanwhile ("a.txt" "one two\n")
  (find-file "a.txt")
  (gemini-test-reply "ONE TWO")
  (gemini-rewrite "Shout.")
  (save-excursion (forward-char 3) (insert "!"))
  (gemini-test-wait (lambda () (string-search "ONE" (gemini-test-shown))))
  (should-error (gemini-rewrite-take) :type 'user-error)
  (gemini-test-keys "n")
  (should (equal (list (buffer-string) (gemini-test-shown)) '("one! two\n" ""))))

(gemini-deftest gemini-the-users-own-command-runs-on-the-proposals-and-is-recorded
    ("a" (gemini-test-lines) "b" "saved\n")
  (gemini-test-propose-all "a")
  (find-file "b")
  (insert (make-string 9000 ?é) "unsaved ")
  (let ((finished nil)
        (compile-command "grep -ho 'twenty\\|unsaved' a b"))
    (add-hook 'compilation-finish-functions (lambda (&rest _) (setq finished t)))
    (unwind-protect (progn (gemini-test-keys "C-c j t RET") (gemini-test-wait (lambda () finished)))
      (pop compilation-finish-functions))
    (should (string-search "twenty\nunsaved\n" (gemini-test-text "*gemini test*")))
    (should (equal (gemini--describe-run (gemini--ask (gemini--find-task gemini-test-root) "open"))
                   (concat compile-command ": exit 0")))))

(gemini-deftest gemini-undo-in-place-goes-to-the-hunk-that-it-brings-back
    ("a.txt" (gemini-test-lines))
  (gemini-test-propose)
  (gemini-test-keys "C-c j i SPC y")
  (gemini-test-keys "C-c j i u y q")
  (should (equal (gemini-test-read "a.txt") (gemini-test-lines 20 "twenty"))))

(defun gemini-test-lived-in ()
  "Turn on what many users have, and return a function to undo that."
  (gemini-test-need-packages 'evil 'vertico 'company)
  (let ((modes '(evil-mode vertico-mode global-company-mode global-display-line-numbers-mode
                           global-auto-revert-mode)))
    (dolist (mode modes) (funcall mode 1))
    (lambda () (dolist (mode modes) (funcall mode -1)))))

(gemini-deftest gemini-the-loop-works-in-a-lived-in-emacs
    ("a.txt" (gemini-test-lines) "b.txt" (gemini-test-lines))
  (let ((undo (gemini-test-lived-in))
        (gemini-arguments '("--approval-mode" "default")))
    (unwind-protect
        (progn
          (find-file "a.txt")
          (gemini-test-reply (vector (gemini-test-edit "a.txt" "line 2." "two")
                                     (gemini-test-edit "a.txt" "line 20." "twenty")
                                     (gemini-test-edit "b.txt" "line 2." "two")
                                     (gemini-test-call "run_shell_command" :command "echo ran"))
                             "Done.")
          (gemini-test-keys "C-c j f" "Spell them.")
          (gemini-test-wait #'gemini--waiting-conversation)
          (gemini-test-keys "C-c j j")
          (funcall (intern "evil-normal-state"))
          (gemini-test-wait (lambda () (eq (key-binding "y") #'gemini--answer-or-insert)))
          (gemini-test-keys "y")
          (gemini-test-settle)
          (should (string-search "Output: ran" (gemini-test-told)))
          (gemini-test-keys "C-c j l q C-c j i y n q C-c j e b C-c C-c")
          (should (equal (mapcar #'gemini-test-read '("a.txt" "b.txt"))
                         (make-list 2 (gemini-test-lines 2 "two")))))
      (funcall undo))))

(gemini-deftest gemini-a-file-whose-name-is-not-utf-8-is-reviewed-in-its-buffer ()
  (pcase-dolist (`(,bytes . ,seen) '(("caf\351" . "caf\ufffd") ("\351 \303\251" . "\ufffd \u00e9")))
    (let ((file (concat gemini-test-root (decode-coding-string bytes 'utf-8)))
          (file-name-coding-system 'utf-8))
      (gemini-test-write file (gemini-test-lines))
      (find-file file)
      (save-excursion (goto-char (point-max)) (insert "unsaved\n"))
      (save-current-buffer (gemini-test-propose seen))
      (gemini-test-keys "C-c j i y")
      (should (equal buffer-file-name file))
      (gemini-test-keys "q C-c j e")
      (gemini-test-keys "C-c C-c")
      (should (equal (gemini-test-read file)
                     (concat (gemini-test-lines 2 "two" 20 "twenty") "unsaved\n")))
      (should-not (gemini-test-pending)))))

(provide 'inline-test)
;;; inline-test.el ends here
